-- Pair counts: one row for each two products, a < b, that have shared a basket.
--
-- basket_lines   From baskets.sql.
--
-- The `earlier_` counts leave out the latest $held_out_days, on which the night tests its predictions.
-- An engine may work on one $slice of the first products at a time.

-- A shopper's weight halves every $half_life days. It is a whole number of billionths, so that a sum of weights
-- does not depend on the order in which an engine adds them up.
CREATE MACRO fading(age) AS CAST(floor(1e9 * exp(-ln(2) * age / $half_life) + 0.5) AS BIGINT);
CREATE MACRO weight_of(billionths) AS CAST(CAST(coalesce(billionths, 0) AS DOUBLE) / 1e9 AS FLOAT);

-- A household's weekly habit counts once, at the mean age of its baskets.
CREATE VIEW shopper_pairs AS
SELECT
    x.number AS a, y.number AS b,
    count(*) AS baskets,
    count(CASE WHEN x.viewed THEN 1 END) AS a_viewed,
    count(CASE WHEN y.viewed THEN 1 END) AS b_viewed,
    avg(x.age) AS age,
    count(CASE WHEN x.age >= $held_out_days THEN 1 END) AS earlier_baskets,
    avg(CASE WHEN x.age >= $held_out_days THEN x.age - $held_out_days END) AS earlier_age
FROM basket_lines x JOIN basket_lines y ON x.session_id = y.session_id AND x.number < y.number
WHERE x.number % $slices = $slice
GROUP BY x.number, y.number, x.visitor;

CREATE VIEW pairs AS
SELECT
    a, b,
    CAST(sum(baskets) AS INTEGER) AS baskets,
    CAST(count(*) AS INTEGER) AS shoppers,
    weight_of(sum(fading(age))) AS faded,
    CAST(sum(earlier_baskets) AS INTEGER) AS earlier_baskets,
    CAST(count(earlier_age) AS INTEGER) AS earlier_shoppers,
    weight_of(sum(fading(earlier_age))) AS earlier_faded,
    CAST(sum(a_viewed) AS INTEGER) AS a_viewed,
    CAST(sum(b_viewed) AS INTEGER) AS b_viewed
FROM shopper_pairs GROUP BY a, b;
