-- The sets and the multi-buys that each night proposes.
CREATE TABLE sets_v1 (
    as_of_date DATE NOT NULL, offer_id TEXT NOT NULL, aisle TEXT, rank INTEGER, focal_id TEXT, focal_name TEXT,
    addon_id TEXT, addon_name TEXT, addon_2_id TEXT, addon_2_name TEXT, addon_3_id TEXT, addon_3_name TEXT,
    discount FLOAT8, list_price FLOAT8, bundle_price FLOAT8, margin FLOAT8, currency TEXT, co_purchases BIGINT,
    shoppers BIGINT, affinity FLOAT8, bought_anyway FLOAT8, break_even_sales FLOAT8, reason TEXT
);
CREATE TABLE multi_buys_v1 (
    as_of_date DATE NOT NULL, offer_id TEXT NOT NULL, aisle TEXT, rank INTEGER, focal_id TEXT, focal_name TEXT,
    quantity INTEGER, discount FLOAT8, list_price FLOAT8, bundle_price FLOAT8, margin FLOAT8, currency TEXT,
    orders BIGINT, bought_anyway FLOAT8, break_even_sales FLOAT8, reason TEXT
);
