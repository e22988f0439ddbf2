-- Each record is JSON, with money as decimal text. `slot` is the quarter-hour's start.
CREATE TABLE reactive_records (
    kind TEXT NOT NULL, slot REAL NOT NULL, party TEXT NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (kind, slot, party));
-- A row whenever a provider's setpoint moves. A null power leaves the provider to itself.
CREATE TABLE reactive_setpoints (time REAL NOT NULL, party TEXT NOT NULL, q_kvar REAL);
