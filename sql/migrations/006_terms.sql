-- A change of terms replaces only the product lists that it touches.
ALTER TABLE nights_v1 ADD COLUMN score_token TEXT;
CREATE TABLE relisted_v1 (product_id TEXT NOT NULL);

-- Sales in their own currencies, and tests that no single shopper can decide.
ALTER TABLE sales_v1 ADD COLUMN currency TEXT;
ALTER TABLE sales_v1 ADD COLUMN sold BIGINT;
ALTER TABLE test_earnings_v1 ADD COLUMN cap FLOAT8;
ALTER TABLE test_earnings_v1 ADD COLUMN capped_shoppers BIGINT;
