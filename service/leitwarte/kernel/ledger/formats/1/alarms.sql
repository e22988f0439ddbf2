-- Subjects, acknowledgement, shelf and told are JSON.
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL, message TEXT NOT NULL, raised REAL NOT NULL,
    cleared REAL, unconfirmed INTEGER NOT NULL, count INTEGER NOT NULL, subjects TEXT NOT NULL,
    acknowledgement TEXT, shelf TEXT);
CREATE INDEX alarms_by_key ON alarms (key);
CREATE TABLE alarm_channels (name TEXT PRIMARY KEY, told TEXT NOT NULL);
