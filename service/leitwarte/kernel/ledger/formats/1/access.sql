-- `hash` is that of ledger/chain.py. A semicolon at the end of a line ends a statement.
CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, actor TEXT NOT NULL,
    action TEXT NOT NULL, details TEXT NOT NULL, hash TEXT NOT NULL);
CREATE TRIGGER audit_no_update BEFORE UPDATE ON audit
    BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER audit_no_delete BEFORE DELETE ON audit
    BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER audit_only_append BEFORE INSERT ON audit
    WHEN NEW.id < (SELECT coalesce(max(id), 0) + 1 FROM audit)
    BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
-- `token_hash` is null once it is revoked. `market` and `party` are for providers and members.
CREATE TABLE users (
    name TEXT PRIMARY KEY, role TEXT NOT NULL, market TEXT, party TEXT,
    token_hash TEXT UNIQUE, issued REAL NOT NULL);
