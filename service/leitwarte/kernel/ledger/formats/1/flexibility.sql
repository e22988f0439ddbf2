-- Each record is JSON with amounts and money as decimal text. `end` is null while it is of use.
CREATE TABLE flexibility_participants (key TEXT PRIMARY KEY, end REAL, record TEXT NOT NULL);
CREATE TABLE flexibility_points (key TEXT PRIMARY KEY, end REAL, record TEXT NOT NULL);
CREATE TABLE flexibility_offers (key TEXT PRIMARY KEY, end REAL, record TEXT NOT NULL);
CREATE INDEX flexibility_offers_by_end ON flexibility_offers (end);
CREATE TABLE flexibility_requests (key TEXT PRIMARY KEY, end REAL, record TEXT NOT NULL);
CREATE INDEX flexibility_requests_by_end ON flexibility_requests (end);
CREATE TABLE flexibility_contracts (key INTEGER PRIMARY KEY, end REAL, record TEXT NOT NULL);
CREATE INDEX flexibility_contracts_by_end ON flexibility_contracts (end);
CREATE TABLE flexibility_values (key TEXT PRIMARY KEY, end REAL, record TEXT NOT NULL);
CREATE INDEX flexibility_values_by_end ON flexibility_values (end);
CREATE TABLE flexibility_tallies (
    point TEXT NOT NULL, start REAL NOT NULL, field TEXT NOT NULL, seconds REAL NOT NULL,
    integral REAL NOT NULL);
