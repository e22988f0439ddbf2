CREATE TABLE grid_models (digest TEXT PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE grid_topologies (
    version INTEGER PRIMARY KEY, time REAL NOT NULL, actor TEXT NOT NULL,
    site_digest TEXT NOT NULL, digest TEXT NOT NULL, closed TEXT NOT NULL, limits TEXT NOT NULL);
CREATE TABLE grid_points (id TEXT PRIMARY KEY, bus INTEGER NOT NULL);
CREATE TABLE grid_violations (id TEXT PRIMARY KEY, facts TEXT NOT NULL);
CREATE TABLE grid_changes (
    number INTEGER PRIMARY KEY, time REAL NOT NULL, violation TEXT NOT NULL, stage TEXT NOT NULL);
CREATE INDEX grid_changes_by_time ON grid_changes (time);
CREATE TABLE grid_caps (asset TEXT PRIMARY KEY, facts TEXT NOT NULL);
CREATE TABLE grid_curtailments (
    asset TEXT NOT NULL, start REAL NOT NULL, cause TEXT NOT NULL, reason TEXT NOT NULL,
    basis TEXT NOT NULL, energy_kwh REAL NOT NULL, PRIMARY KEY (start, asset, cause, basis));
CREATE TABLE grid_counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
