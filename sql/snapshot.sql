-- The SQLite file that `bundling serve` answers from. It is written whole and never changed.
-- It faces the internet, so it holds no cost, margin or count of shoppers.

-- Only the products that some offer names. `shown` is what the widget needs of each, as JSON.
CREATE TABLE products (product_id TEXT PRIMARY KEY, shown TEXT NOT NULL) WITHOUT ROWID;

-- Other ids under which a shop may ask for one of them: its variants', and its platform's own.
CREATE TABLE aliases (alias TEXT PRIMARY KEY, product_id TEXT NOT NULL) WITHOUT ROWID;

-- What is offered outside a test. `chance` only orders the add-ons for a cart.
CREATE TABLE offers (
    focal_id TEXT, place INTEGER, addon_id TEXT NOT NULL, discount REAL NOT NULL, chance REAL NOT NULL,
    approved INTEGER NOT NULL, pinned INTEGER NOT NULL, PRIMARY KEY (focal_id, place)
) WITHOUT ROWID;

-- Each test's bundles. One that an adaptive test no longer allocates, but that a shopper may keep, has the slot -1.
CREATE TABLE test_offers (
    experiment TEXT NOT NULL, focal_id TEXT NOT NULL, slot INTEGER NOT NULL, slots INTEGER NOT NULL,
    discount_slot INTEGER NOT NULL, addon_id TEXT NOT NULL, discount REAL NOT NULL, allowed INTEGER NOT NULL
);
CREATE INDEX test_offers_of_focal ON test_offers (experiment, focal_id);

-- Both ways round.
CREATE TABLE blocked (product_id TEXT, other_id TEXT, PRIMARY KEY (product_id, other_id)) WITHOUT ROWID;

-- One row of JSON: the currency and its decimals, and the tests.
CREATE TABLE about (facts TEXT NOT NULL);
