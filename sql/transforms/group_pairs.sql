-- Pair counts of groups of products, such as categories or aisles: one row for each two groups, a <= b.
--
-- basket_lines   From baskets.sql.
-- grouped        (number, group_number) The products that count, each with its group.
--
-- `pairs` are the pairs of products, one from each group, that shared a basket. `squares` adds up the square of each
-- shopper's pairs, which shows how far a few heavy buyers account for them.

CREATE VIEW group_lines AS
SELECT l.session_id, l.visitor, l.age, g.group_number, count(*) AS lines
FROM basket_lines l JOIN grouped g ON l.number = g.number
GROUP BY l.session_id, l.visitor, l.age, g.group_number;

CREATE VIEW group_pairs AS
WITH per_basket AS (
    -- Within one group, no product pairs with itself.
    SELECT x.group_number AS a, y.group_number AS b, x.visitor, x.age,
        x.lines * CASE WHEN x.group_number = y.group_number THEN y.lines - 1 ELSE y.lines END AS pairs
    FROM group_lines x JOIN group_lines y ON x.session_id = y.session_id AND x.group_number <= y.group_number
), per_shopper AS (
    SELECT a, b,
        CAST(sum(pairs) AS BIGINT) AS pairs,
        CAST(sum(CASE WHEN age >= $held_out_days THEN pairs ELSE 0 END) AS BIGINT) AS earlier_pairs
    FROM per_basket WHERE pairs > 0 GROUP BY a, b, visitor
)
SELECT a, b,
    CAST(sum(pairs) AS BIGINT) AS pairs,
    CAST(sum(pairs * pairs) AS BIGINT) AS squares,
    CAST(sum(earlier_pairs) AS BIGINT) AS earlier_pairs,
    CAST(sum(earlier_pairs * earlier_pairs) AS BIGINT) AS earlier_squares
FROM per_shopper GROUP BY a, b;
