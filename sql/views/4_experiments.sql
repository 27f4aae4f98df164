-- For the storefront: each test's bundles. The function assigned_bundle(test, user, focal) picks a shopper's row.
CREATE OR REPLACE VIEW experiment_plan AS SELECT
    b.experiment,  -- The test's name; unplanned for exposures that belong to no plan.
    p.salt,  -- Goes into the hash that assigns shoppers.
    p.start_date,  -- The test's first day.
    p.end_date,  -- Its last day; empty while it is open.
    b.focal_id,
    b.slot,  -- This row is shown when the hash's first part, modulo slots, is this.
    b.slots,  -- How many arms this main product has; 40 in an adaptive test, where a slot with no row shows nothing.
    b.discount_slot,  -- This row is shown when the hash's second part, modulo discount_slots, is this.
    p.discounts AS discount_slots,  -- How many discounts are tested.
    b.arm,  -- How the add-on was chosen. CP: most often bought with it. CC: best complement in its department. DC: best from another department. VR: most alike. TOP: our best. APPROVED: a merchandiser approved it. In an adaptive test, BEST: it may be the best. NEW: it is little tried.
    b.addon_id, b.discount, b.bundle_price,
    coalesce(f.available AND a.available, FALSE) AND x.product_id IS NULL AND coalesce(b.allowed, TRUE)
        AND coalesce(CURRENT_TIMESTAMP < p.ends_at, CURRENT_DATE <= p.end_date, TRUE) AS available,  -- False once the test has ended, and while stock, a rule or the margin forbids the bundle: show nothing.
    coalesce(p.holdout, 0) AS holdout,  -- The share of shoppers who see no bundle at all.
    coalesce(p.adaptive, FALSE) AS adaptive,  -- True if the rows change every night. Look in experiment_kept first.
    (SELECT currency FROM nights_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness)) AS currency
FROM plan_bundles_v1 b JOIN plans_v1 p ON p.experiment = b.experiment
LEFT JOIN products_v1 f ON f.product_id = b.focal_id
LEFT JOIN products_v1 a ON a.product_id = b.addon_id
LEFT JOIN blocked_pairs_v1 x ON x.product_id = b.focal_id AND x.other_id = b.addon_id;

-- For the storefront: the bundle that a shopper first saw in an adaptive test, and keeps.
CREATE OR REPLACE VIEW experiment_kept AS SELECT
    k.experiment, p.salt, k.focal_id,
    k.ticket,  -- The hash's third part, which stands for the shopper.
    k.arm, k.addon_id, k.discount, k.bundle_price,
    coalesce(f.available AND a.available, FALSE) AND x.product_id IS NULL AND coalesce(k.allowed, TRUE)
        AND coalesce(CURRENT_TIMESTAMP < p.ends_at, CURRENT_DATE <= p.end_date, TRUE) AS available,
    p.holdout,
    (SELECT currency FROM nights_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness)) AS currency
FROM plan_kept_v1 k JOIN plans_v1 p ON p.experiment = k.experiment
LEFT JOIN products_v1 f ON f.product_id = k.focal_id
LEFT JOIN products_v1 a ON a.product_id = k.addon_id
LEFT JOIN blocked_pairs_v1 x ON x.product_id = k.focal_id AND x.other_id = k.addon_id;

-- Whether each test is sound, and what had to be left out of it.
CREATE OR REPLACE VIEW experiment_health AS SELECT
    as_of_date, experiment,
    first_day,  -- First day on which a shopper saw it.
    last_day,  -- Latest day on which a shopper saw it.
    viewers,  -- Shoppers who saw a bundle, counted once for each main product.
    trusted,  -- False if the test is broken. The ranking then does not learn from it.
    sample_ratio_p,  -- Below 0.001, an arm got less than its share of shoppers.
    repeated_events,  -- Events that were delivered twice and counted once.
    users_in_two_arms,  -- Shoppers who saw two arms for one product; left out.
    carts_without_view,  -- Add-to-carts with no view on record; left out.
    shown_wrong_arm  -- Shoppers shown another bundle than the plan gave them.
FROM test_health_v1 WHERE as_of_date = (SELECT max(as_of_date) FROM test_health_v1
    WHERE as_of_date NOT IN (SELECT as_of_date FROM nights_v1 WHERE withdrawn));

-- Whether bundles earn more than no bundles: shoppers who could see them, beside those who were held out.
CREATE OR REPLACE VIEW experiment_earnings AS SELECT
    experiment,
    measure,  -- margin or revenue, over all of the shoppers' orders and less refunds.
    verdict,  -- The answer in words. It may be read every day.
    total_gain,  -- How much more the shop earned than it would have with no bundles. Below 0 is a loss.
    total_gain_low,  -- The total gain is very likely above this.
    total_gain_high,  -- The total gain is very likely below this.
    with_bundles,  -- For each shopper who could see bundles.
    without_bundles,  -- For the same shoppers with none, judging by those who were held out.
    gain,  -- The difference, for each shopper.
    gain_low,  -- The gain is very likely above this.
    gain_high,  -- The gain is very likely below this.
    shoppers,  -- Shoppers who could see bundles.
    held_out,  -- Shoppers who could not.
    narrowed,  -- How much narrower the range is for knowing what each shopper spent before (0.3 is 30%).
    first_day, last_day, as_of_date,
    cap,  -- The most revenue that one shopper counts for, so that one huge order cannot decide the test.
    capped_shoppers  -- Shoppers who spent more than that.
FROM test_earnings_v1 WHERE as_of_date = (SELECT max(as_of_date) FROM experiment_health);

-- Each test's funnel, arm by arm.
CREATE OR REPLACE VIEW experiment_results AS SELECT
    as_of_date, experiment, arm,
    bundles,  -- Different bundles that were seen.
    views,  -- Times that a bundle was shown.
    viewers,
    clicks,  -- Viewers who clicked.
    carts,  -- Viewers who added the bundle to their cart.
    purchases,  -- Viewers who bought it.
    cart_rate,  -- Carts for each viewer, as measured (0.02 is 2%).
    cart_rate_low,  -- The true rate is very likely above this.
    cart_rate_high,  -- The true rate is very likely below this.
    standing  -- The arm's mean lead in cart rate over the others, on main products that have both. Rank arms by this.
FROM test_funnel_v1 WHERE scope = 'all' AND as_of_date = (SELECT max(as_of_date) FROM experiment_health);

-- For analysts: every two arms compared.
CREATE OR REPLACE VIEW experiment_comparisons AS SELECT
    as_of_date, experiment,
    scope,  -- all, or complete cases: only main products that were seen in every arm.
    outcome,  -- What is counted.
    arm,
    other_arm,  -- The arm that it is compared with.
    difference,  -- The arm's rate less the other's, on main products that have both.
    low,  -- Low end of a 95% interval that holds for every night and every two arms together.
    high,  -- Its high end.
    p_value,  -- From the Mantel-Haenszel test with Yates's correction. It holds only if the test is read once.
    p_holm,  -- The same, allowing for the number of comparisons (Holm).
    p_any_time  -- Allows for the number of comparisons and for reading the test every night. Go by this one.
FROM test_comparisons_v1 WHERE as_of_date = (SELECT max(as_of_date) FROM experiment_health);

-- How each test is doing, in words.
CREATE OR REPLACE VIEW experiment_progress AS
WITH placed AS (
    SELECT *, row_number() OVER (PARTITION BY experiment ORDER BY coalesce(standing, 0) DESC, cart_rate DESC, arm) AS place
    FROM experiment_results
)
SELECT
    r.experiment, r.arm, r.viewers, r.carts, r.cart_rate,
    CASE
        WHEN NOT h.trusted THEN 'The test is broken; do not rely on it'
        WHEN r.place = 1 THEN 'In the lead'
        WHEN coalesce(c.p_any_time, c.p_holm) < 0.05 AND (c.difference < 0) = (c.arm = r.arm) THEN 'Clearly behind ' || leader.arm
        ELSE 'Too close to ' || leader.arm || ' to tell yet'
    END AS verdict,  -- Where the arm stands on add-to-carts.
    h.last_day, r.as_of_date
FROM placed r JOIN experiment_health h ON h.experiment = r.experiment
JOIN placed leader ON leader.experiment = r.experiment AND leader.place = 1
LEFT JOIN experiment_comparisons c ON c.experiment = r.experiment AND c.scope = 'all' AND c.outcome = 'carts'
    AND ((c.arm = r.arm AND c.other_arm = leader.arm) OR (c.arm = leader.arm AND c.other_arm = r.arm));

-- For analysts: the four models of add-to-cart, side by side.
CREATE OR REPLACE VIEW experiment_models AS SELECT
    as_of_date,
    model,  -- Which of the four.
    term, estimate,
    error,  -- Its standard error.
    converged  -- False if the fit cannot be relied on.
FROM test_models_v1 WHERE as_of_date = (SELECT max(as_of_date) FROM test_models_v1);

-- What the first add-ons in product_bundles would have earned in the test, beside always offering the product most often bought together.
CREATE OR REPLACE VIEW ranking_value AS SELECT
    as_of_date, experiment,
    outcome,  -- carts; the revenue or profit of the bundles sold; or their extra margin, which leaves out what would have sold anyway.
    viewers,
    ours,  -- For each viewer, with our choice of add-on.
    always_cp,  -- For each viewer, with the add-on most often bought together.
    gain,  -- Ours less the other.
    gain_low,  -- The gain is very likely above this.
    gain_high,  -- The gain is very likely below this.
    covered  -- The share of the test's viewers who count: those of main products whose first add-on was on test.
FROM test_value_v1 WHERE as_of_date = (SELECT max(as_of_date) FROM test_value_v1);
