-- The tables behind the views, in SQL that DuckDB and PostgreSQL share. A night replaces its own rows whole.

CREATE TABLE nights_v1 (
    as_of_date DATE NOT NULL, withdrawn BOOLEAN NOT NULL, published_at TIMESTAMPTZ NOT NULL, basis TEXT, settings TEXT,
    substitutes_from TEXT, bundles BIGINT, aisles BIGINT, vocabulary BIGINT, sessions BIGINT, rows_read BIGINT,
    rows_kept BIGINT, rows_duplicate BIGINT, rows_rejected BIGINT, rows_ignored BIGINT, seconds FLOAT8, notes TEXT,
    neighbours_token TEXT
);

CREATE TABLE bundles_v1 (
    as_of_date DATE NOT NULL,
    list TEXT NOT NULL,  -- aisle, product or discovery
    aisle TEXT NOT NULL, rank INTEGER NOT NULL, focal_id TEXT NOT NULL, focal_name TEXT, addon_id TEXT NOT NULL,
    addon_name TEXT, bundle_type TEXT, list_price FLOAT8, bundle_price FLOAT8, margin FLOAT8, complementarity FLOAT8,
    substitutability FLOAT8, co_purchases BIGINT, p_add_to_cart FLOAT8, p_low FLOAT8, p_high FLOAT8, basis TEXT,
    reason TEXT, addon_aisle TEXT, discount FLOAT8, affinity FLOAT8
);

-- These two are large, so they hold only the night that is showing.
CREATE TABLE products_v1 (product_id TEXT NOT NULL, name TEXT, aisle TEXT, available BOOLEAN);
CREATE TABLE neighbours_v1 (product_id TEXT, kind TEXT, rank INTEGER, neighbour_id TEXT, score FLOAT4);

CREATE TABLE aisle_effects_v1 (as_of_date DATE NOT NULL, aisle TEXT, term TEXT, estimate FLOAT8, low FLOAT8, high FLOAT8, basis TEXT);
CREATE TABLE aisle_pairs_v1 (as_of_date DATE NOT NULL, aisle TEXT, rank INTEGER, other_aisle TEXT, pairs_bought BIGINT, times_chance FLOAT8);
CREATE TABLE aisle_discounts_v1 (
    as_of_date DATE NOT NULL, aisle TEXT, discount FLOAT8, measure TEXT, p_add_to_cart FLOAT8, per_1000_viewers FLOAT8,
    recommended BOOLEAN
);
CREATE TABLE quality_v1 (as_of_date DATE NOT NULL, task TEXT, method TEXT, hits BIGINT, excess FLOAT8, lift FLOAT8, days INTEGER);
CREATE TABLE rule_results_v1 (as_of_date DATE NOT NULL, number INTEGER, rule TEXT, applies_to TEXT, products BIGINT, result TEXT);

CREATE TABLE plans_v1 (experiment TEXT NOT NULL, salt TEXT NOT NULL, start_date DATE NOT NULL, end_date DATE, discounts INTEGER NOT NULL);
CREATE TABLE plan_bundles_v1 (
    experiment TEXT NOT NULL, focal_id TEXT NOT NULL, slot INTEGER NOT NULL, slots INTEGER NOT NULL,
    discount_slot INTEGER NOT NULL, arm TEXT NOT NULL, addon_id TEXT NOT NULL, discount FLOAT8, bundle_price FLOAT8
);
CREATE TABLE blocked_pairs_v1 (product_id TEXT NOT NULL, other_id TEXT NOT NULL);

CREATE TABLE test_health_v1 (
    as_of_date DATE NOT NULL, experiment TEXT, first_day DATE, last_day DATE, viewers BIGINT, trusted BOOLEAN,
    sample_ratio_p FLOAT8, repeated_events BIGINT, users_in_two_arms BIGINT, carts_without_view BIGINT, shown_wrong_arm BIGINT
);
CREATE TABLE test_funnel_v1 (
    as_of_date DATE NOT NULL, experiment TEXT, scope TEXT, arm TEXT, bundles BIGINT, views BIGINT, viewers BIGINT,
    clicks BIGINT, carts BIGINT, purchases BIGINT, cart_rate FLOAT8, cart_rate_low FLOAT8, cart_rate_high FLOAT8
);
CREATE TABLE test_comparisons_v1 (
    as_of_date DATE NOT NULL, experiment TEXT, scope TEXT, outcome TEXT, arm TEXT, other_arm TEXT, difference FLOAT8,
    low FLOAT8, high FLOAT8, p_value FLOAT8, p_holm FLOAT8
);
CREATE TABLE test_models_v1 (as_of_date DATE NOT NULL, model TEXT, term TEXT, estimate FLOAT8, error FLOAT8, converged BOOLEAN);
CREATE TABLE test_value_v1 (
    as_of_date DATE NOT NULL, experiment TEXT, outcome TEXT, viewers BIGINT, ours FLOAT8, always_cp FLOAT8, gain FLOAT8,
    gain_low FLOAT8, gain_high FLOAT8
);
