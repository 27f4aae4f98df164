-- 32 bits of SHA-256(salt|user|focal): part 0 picks the arm, part 1 the discount.
CREATE OR REPLACE FUNCTION bundling_hash(salt TEXT, user_id TEXT, focal_id TEXT, part INTEGER) RETURNS BIGINT
LANGUAGE sql IMMUTABLE AS $$
    SELECT ('x' || substr(encode(sha256(convert_to(salt || '|' || user_id || '|' || focal_id, 'UTF8')), 'hex'), 1 + 8 * part, 8))::BIT(32)::BIGINT
$$;

CREATE OR REPLACE FUNCTION assigned_bundle(test_name TEXT, shopper TEXT, focal TEXT)
RETURNS TABLE (arm TEXT, addon_id TEXT, discount FLOAT8, bundle_price FLOAT8)
LANGUAGE sql STABLE AS $$
    SELECT arm, addon_id, discount, bundle_price FROM experiment_plan
    WHERE experiment = test_name AND focal_id = focal AND available
      AND slot = bundling_hash(salt, shopper, focal, 0) % slots
      AND discount_slot = bundling_hash(salt, shopper, focal, 1) % discount_slots
$$;

CREATE INDEX IF NOT EXISTS plan_bundles_v1_focal ON plan_bundles_v1 (experiment, focal_id);
CREATE INDEX IF NOT EXISTS products_v1_id ON products_v1 (product_id);
CREATE INDEX IF NOT EXISTS bundles_v1_date ON bundles_v1 (as_of_date, list);
