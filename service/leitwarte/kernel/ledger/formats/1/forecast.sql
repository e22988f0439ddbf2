-- Each slot's last known value of the prices, and of the weather that explains them.
CREATE TABLE series_archive (
    series TEXT NOT NULL, definition TEXT NOT NULL, start INTEGER NOT NULL, value REAL NOT NULL,
    PRIMARY KEY (series, definition, start)) WITHOUT ROWID;
-- What was said of a group of plants before a slot began, and what they then gave.
CREATE TABLE forecast_statements (
    series TEXT NOT NULL, plants TEXT NOT NULL, source TEXT NOT NULL, start INTEGER NOT NULL,
    p_kw REAL NOT NULL, PRIMARY KEY (series, plants, source, start)) WITHOUT ROWID;
CREATE TABLE forecast_outcomes (
    series TEXT NOT NULL, plants TEXT NOT NULL, start INTEGER NOT NULL, p_kw REAL NOT NULL,
    standstill INTEGER NOT NULL, PRIMARY KEY (series, plants, start)) WITHOUT ROWID;
