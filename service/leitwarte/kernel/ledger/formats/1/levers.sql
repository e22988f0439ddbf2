-- What operators have set for the whole site, while it holds. `subject` is an asset's id, or empty.
CREATE TABLE holds (
    lever TEXT NOT NULL, subject TEXT NOT NULL, actor TEXT NOT NULL, since REAL NOT NULL,
    reason TEXT NOT NULL, PRIMARY KEY (lever, subject));
-- At most one row: the mode chosen at run time, and the site file's mode at that moment.
CREATE TABLE chosen_mode (
    mode TEXT NOT NULL, file_mode TEXT NOT NULL, actor TEXT NOT NULL, since REAL NOT NULL,
    reason TEXT NOT NULL);
