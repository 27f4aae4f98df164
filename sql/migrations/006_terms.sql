-- A change of terms replaces only the product lists that it touches.
ALTER TABLE nights_v1 ADD COLUMN score_token TEXT;
CREATE TABLE relisted_v1 (product_id TEXT NOT NULL);
