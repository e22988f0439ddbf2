-- Each record is JSON, with money as decimal text. `slot` is the quarter-hour's start.
CREATE TABLE community_records (
    kind TEXT NOT NULL, slot REAL NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (kind, slot, key));
-- What is still to be settled. An empty member stands for the refund of that slot's day.
CREATE TABLE community_due (slot REAL NOT NULL, member TEXT NOT NULL, PRIMARY KEY (slot, member));
