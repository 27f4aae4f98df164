-- Quantities: how often each product is bought several at a time. The rest of its purchases are of one.
--
-- stored_sessions   The `sessions` of sessions.sql, read back from the lake. One that is set aside has no `purchase`.
-- habits            Of demand.sql.
--
-- A line counts as $most_units at most.

CREATE VIEW quantities AS
WITH placed AS (
    -- Two variants of a product are two lines. So where no product has two, a line of one unit can be passed over.
    SELECT session_id, visitor, purchase, item_count(lines) > item_count(purchase) AS may_repeat,
        unnest(zipped_lines(lines, line_units, line_revenue)) AS line
    FROM stored_sessions WHERE item_count(purchase) > 0
), ordered AS (
    SELECT session_id, visitor, line.product_id AS product_id, CAST(sum(floor(least(line.units, $most_units))) AS BIGINT) AS units
    FROM placed
    WHERE (line.units >= 2 OR (may_repeat AND line.units >= 1)) AND list_contains(purchase, line.product_id)
    GROUP BY session_id, visitor, line.product_id
), several AS (
    SELECT coalesce(h.visitor, o.visitor) AS visitor, o.product_id, o.units
    FROM ordered o LEFT JOIN habits h ON o.session_id = h.session_id
    WHERE o.units >= 2
), sightings AS (
    SELECT product_id, units, 1 AS orders, 0 AS shoppers FROM several
    UNION ALL SELECT product_id, max(units), 0, 1 FROM several GROUP BY product_id, visitor
)
SELECT product_id, units, CAST(sum(orders) AS BIGINT) AS orders, CAST(sum(shoppers) AS BIGINT) AS shoppers
FROM sightings GROUP BY product_id, units;
