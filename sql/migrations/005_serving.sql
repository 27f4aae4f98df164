-- What bundles sell, and tests that end on time and obey today's checks.
CREATE TABLE sales_v1 (
    day DATE NOT NULL, focal_id TEXT NOT NULL, focal_name TEXT, addon_id TEXT NOT NULL, addon_name TEXT,
    views BIGINT, carts BIGINT, orders BIGINT, revenue FLOAT8, discount_given FLOAT8
);
ALTER TABLE plans_v1 ADD COLUMN ends_at TIMESTAMPTZ;
ALTER TABLE plan_bundles_v1 ADD COLUMN allowed BOOLEAN;
ALTER TABLE plan_kept_v1 ADD COLUMN allowed BOOLEAN;

-- Every price has its currency.
ALTER TABLE nights_v1 ADD COLUMN currency TEXT;
ALTER TABLE bundles_v1 ADD COLUMN currency TEXT;
ALTER TABLE approved_v1 ADD COLUMN currency TEXT;
