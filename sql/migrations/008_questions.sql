-- The one shop that publishes here, and every try at a night.
CREATE TABLE shop_v1 (lake_id TEXT NOT NULL, timezone TEXT NOT NULL);
CREATE TABLE attempts_v1 (
    id TEXT NOT NULL, as_of_date DATE NOT NULL, ended_at TIMESTAMPTZ NOT NULL, status TEXT NOT NULL, stage TEXT,
    cause TEXT, checks_passed INTEGER, checks_failed INTEGER, checks TEXT, release TEXT, airflow_run TEXT
);

-- Why a bundle entered or left an aisle's list between the nights `since` and `as_of_date`.
CREATE TABLE causes_v1 (
    as_of_date DATE NOT NULL, since DATE NOT NULL, aisle TEXT NOT NULL, focal_id TEXT NOT NULL, addon_id TEXT NOT NULL,
    cause TEXT
);

-- What each product sells, and what its bundles are worth in a month.
ALTER TABLE products_v1 ADD COLUMN views BIGINT;
ALTER TABLE products_v1 ADD COLUMN orders BIGINT;
ALTER TABLE products_v1 ADD COLUMN revenue FLOAT8;
ALTER TABLE products_v1 ADD COLUMN cause TEXT;
ALTER TABLE bundles_v1 ADD COLUMN extra_revenue_month FLOAT8;
ALTER TABLE bundles_v1 ADD COLUMN extra_revenue_month_low FLOAT8;
ALTER TABLE bundles_v1 ADD COLUMN extra_revenue_month_high FLOAT8;
ALTER TABLE bundles_v1 ADD COLUMN extra_margin_month FLOAT8;
ALTER TABLE bundles_v1 ADD COLUMN extra_margin_month_low FLOAT8;
ALTER TABLE bundles_v1 ADD COLUMN extra_margin_month_high FLOAT8;
ALTER TABLE bundles_v1 ADD COLUMN is_counted BOOLEAN;
