-- Who decided what on the Bundles page, and what has been approved in the night that is showing.

CREATE TABLE rules_v1 (as_of_date DATE NOT NULL, number INTEGER, decided_by TEXT, decided_at TEXT);
CREATE TABLE approved_v1 (
    aisle TEXT, focal_id TEXT NOT NULL, focal_name TEXT, addon_id TEXT NOT NULL, addon_name TEXT, list_price FLOAT8,
    bundle_price FLOAT8, discount FLOAT8, margin FLOAT8, rule TEXT, decided_by TEXT, decided_at TEXT, problem TEXT
);
