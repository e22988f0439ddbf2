-- Times are Unix seconds. Money and traded power are decimal text.
CREATE TABLE site (name TEXT NOT NULL, alive REAL);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY, day TEXT NOT NULL, created REAL NOT NULL, reason TEXT NOT NULL,
    head BLOB NOT NULL, assets BLOB);
CREATE INDEX plans_by_day ON plans (day);
CREATE TABLE orders (
    id TEXT PRIMARY KEY, market TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL,
    p_kw TEXT NOT NULL, expected_eur_per_mwh TEXT NOT NULL, closes REAL NOT NULL,
    mandate TEXT NOT NULL, simulated INTEGER NOT NULL, placed REAL);
CREATE INDEX orders_by_end ON orders (end);
CREATE TABLE fills (
    id TEXT PRIMARY KEY, order_id TEXT NOT NULL REFERENCES orders, p_kw TEXT NOT NULL,
    price_eur_per_mwh TEXT NOT NULL, received REAL NOT NULL);
CREATE INDEX fills_by_order ON fills (order_id);
CREATE TABLE overrides (
    id INTEGER PRIMARY KEY, asset TEXT NOT NULL, p_kw REAL NOT NULL, q_kvar REAL,
    start REAL NOT NULL, end REAL NOT NULL, reason TEXT NOT NULL, actor TEXT NOT NULL);
CREATE TABLE approvals (mandate TEXT PRIMARY KEY, time REAL NOT NULL);
CREATE TABLE metered (
    start REAL PRIMARY KEY, seconds REAL NOT NULL, net_kw REAL NOT NULL,
    complete INTEGER NOT NULL, load_kw TEXT NOT NULL);
CREATE TABLE steered (asset TEXT PRIMARY KEY);
CREATE TABLE charges (asset TEXT PRIMARY KEY, soc REAL NOT NULL);
CREATE TABLE arrivals (
    id INTEGER PRIMARY KEY, series TEXT NOT NULL, definition TEXT NOT NULL,
    source TEXT NOT NULL, digest TEXT NOT NULL, issued REAL NOT NULL, end REAL NOT NULL,
    points BLOB NOT NULL);
CREATE INDEX arrivals_by_end ON arrivals (end);
