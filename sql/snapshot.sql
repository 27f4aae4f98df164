-- The SQLite file that `bundling serve` answers from. It is written whole and never changed.
-- The service judges each offer again on the terms of the minute, so this holds costs and rules. No answer shows them.
-- Tables, columns and keys are only ever added, each with a default, so the service reads an earlier release's snapshot too.

-- Only the products that some offer names. `shown` is a `Product` of serving/products.py, as JSON.
CREATE TABLE products (product_id TEXT PRIMARY KEY, shown TEXT NOT NULL) WITHOUT ROWID;

-- Other ids under which a shop may ask for one of them: its variants', and its platform's own.
CREATE TABLE aliases (alias TEXT PRIMARY KEY, product_id TEXT NOT NULL) WITHOUT ROWID;

-- What may be offered outside a test. `discount` is the night's advice, before any rule. `chance` only orders the
-- add-ons for a cart. A row that has a `rule` stands only on the days of that approval or pin.
CREATE TABLE offers (
    focal_id TEXT, place INTEGER, addon_id TEXT NOT NULL, discount REAL NOT NULL, chance REAL NOT NULL,
    approved INTEGER NOT NULL, pinned INTEGER NOT NULL, rule INTEGER, PRIMARY KEY (focal_id, place)
) WITHOUT ROWID;

-- Each test's bundles. One that an adaptive test no longer allocates, but that a shopper may keep, has the slot -1.
-- `written_discount` is the merchandiser's for the pair when this was written, beside which a later cut is known.
CREATE TABLE test_offers (
    experiment TEXT NOT NULL, focal_id TEXT NOT NULL, slot INTEGER NOT NULL, slots INTEGER NOT NULL,
    discount_slot INTEGER NOT NULL, addon_id TEXT NOT NULL, discount REAL NOT NULL, allowed INTEGER NOT NULL,
    written_discount REAL
);
CREATE INDEX test_offers_of_focal ON test_offers (experiment, focal_id);

-- Each main product's other offers, best first. `about` is a `Dated` of serving/snapshot.py, as JSON.
CREATE TABLE promotions (focal_id TEXT, place INTEGER, about TEXT NOT NULL, PRIMARY KEY (focal_id, place)) WITHOUT ROWID;

-- Both ways round.
CREATE TABLE blocked (product_id TEXT, other_id TEXT, PRIMARY KEY (product_id, other_id)) WITHOUT ROWID;

-- One row of JSON: the `Facts` of serving/snapshot.py.
CREATE TABLE about (facts TEXT NOT NULL);
