-- Pair counts: one row for each two products, a < b, that have shared a basket.
--
-- basket_lines   From baskets.sql.
--
-- An engine may work on one $slice of the first products at a time.

CREATE VIEW basket_pairs AS
SELECT
    x.number AS a, y.number AS b,
    count(*) AS baskets,
    count(CASE WHEN x.viewed THEN 1 END) AS a_viewed,
    count(CASE WHEN y.viewed THEN 1 END) AS b_viewed
FROM basket_lines x JOIN basket_lines y ON x.session_id = y.session_id AND x.number < y.number
WHERE x.number % $slices = $slice
GROUP BY x.number, y.number;

-- A shopper can repeat a pair only if they have bought each of its products more than once, which few lines are.
CREATE TABLE rebought_lines AS
WITH counted AS (
    SELECT session_id, visitor, number, count(*) OVER (PARTITION BY visitor, number) AS times FROM basket_lines
)
SELECT session_id, visitor, number FROM counted WHERE times > 1;

-- Baskets whose shopper had bought the pair before.
CREATE VIEW repeated_pairs AS
WITH habits AS (
    SELECT x.number AS a, y.number AS b, count(*) - 1 AS repeats
    FROM rebought_lines x JOIN rebought_lines y ON x.session_id = y.session_id AND x.number < y.number
    WHERE x.number % $slices = $slice
    GROUP BY x.number, y.number, x.visitor
)
SELECT a, b, sum(repeats) AS repeats FROM habits WHERE repeats > 0 GROUP BY a, b;

CREATE VIEW pairs AS
SELECT
    p.a, p.b,
    CAST(p.baskets AS INTEGER) AS baskets,
    CAST(p.baskets - coalesce(r.repeats, 0) AS INTEGER) AS shoppers,
    CAST(p.a_viewed AS INTEGER) AS a_viewed,
    CAST(p.b_viewed AS INTEGER) AS b_viewed
FROM basket_pairs p LEFT JOIN repeated_pairs r ON p.a = r.a AND p.b = r.b;
