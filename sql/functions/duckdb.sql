-- 32 bits of SHA-256(salt|user|focal): part 0 picks the arm, part 1 the discount.
CREATE OR REPLACE MACRO bundling_hash(salt, user_id, focal_id, part) AS
    ('0x' || substr(sha256(salt || '|' || user_id || '|' || focal_id), 1 + 8 * part, 8))::BIGINT;

CREATE OR REPLACE MACRO assigned_bundle(test_name, shopper, focal) AS TABLE
    SELECT arm, addon_id, discount, bundle_price FROM experiment_plan
    WHERE experiment = test_name AND focal_id = focal AND available
      AND slot = bundling_hash(salt, shopper, focal, 0) % slots
      AND discount_slot = bundling_hash(salt, shopper, focal, 1) % discount_slots;
