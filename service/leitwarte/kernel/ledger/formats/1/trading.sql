-- `message` is the call as it came; `end` moves when it is replaced or withdrawn.
CREATE TABLE calls (
    id TEXT PRIMARY KEY, kind TEXT NOT NULL, p_kw REAL NOT NULL, start REAL NOT NULL,
    end REAL NOT NULL, mandate TEXT NOT NULL, price_eur_per_mwh TEXT, redispatch TEXT,
    message TEXT NOT NULL, received REAL NOT NULL);
CREATE INDEX calls_by_end ON calls (end);
CREATE TABLE deliveries (start REAL PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE official_readings (start REAL PRIMARY KEY, net_kwh TEXT NOT NULL, premium_eur TEXT);
CREATE TABLE schedules (
    day TEXT NOT NULL, version INTEGER NOT NULL, issued REAL NOT NULL, slots TEXT NOT NULL,
    written INTEGER NOT NULL, PRIMARY KEY (day, version));
CREATE TABLE settlements (
    day TEXT NOT NULL, version INTEGER NOT NULL, issued REAL NOT NULL,
    provisional INTEGER NOT NULL, statement TEXT NOT NULL, PRIMARY KEY (day, version));
