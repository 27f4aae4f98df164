-- Each night's approved sets, multi-buys, and pairs with a choice or one price.
CREATE TABLE promotions_v1 (
    as_of_date DATE NOT NULL, offer_id TEXT NOT NULL, kind TEXT, name TEXT, focal_id TEXT, rule TEXT, campaign TEXT,
    first_day TEXT, last_day TEXT, in_force BOOLEAN, list_price FLOAT8, bundle_price FLOAT8, discount FLOAT8,
    margin FLOAT8, problem TEXT, currency TEXT, decided_by TEXT, decided_at TEXT
);

-- What every kind of offer did on each day, up to the night that is showing.
CREATE TABLE offer_sales_v1 (
    day DATE NOT NULL, offer_id TEXT NOT NULL, kind TEXT, name TEXT, focal_id TEXT, campaign TEXT, views BIGINT,
    carts BIGINT, orders BIGINT, sold BIGINT, revenue FLOAT8, discount_given FLOAT8, margin FLOAT8, currency TEXT,
    orders_to_sum BIGINT, campaign_orders BIGINT
);
