-- Trade: what each product sold in the window, and how much custom it has had lately.
--
-- stored_sessions    The `sessions` of sessions.sql, read back from the lake.
-- counted_sessions   Of demand.sql.
--
-- The recent sessions are those that ended from $recent on.

-- As in the shop's own accounts, wholesale orders and sales of our bundles count, and refunds are taken off.
CREATE VIEW trade AS
WITH placed AS (
    SELECT session_id, unnest(zipped_lines(lines, line_units, line_revenue)) AS line
    FROM stored_sessions WHERE item_count(lines) > 0
), recent AS (
    SELECT purchase, search, viewed_and_bought FROM counted_sessions WHERE ended_at >= $recent
), sightings AS (
    -- Whole numbers add up alike in any order.
    SELECT line.product_id AS product_id, CASE WHEN line.units > 0 THEN session_id END AS order_key,
        round(line.revenue * 10000) AS revenue, CASE WHEN line.revenue IS NULL THEN round(line.units * 10000) END AS unpriced,
        0 AS recent_orders, 0 AS recent_views
    FROM placed
    UNION ALL SELECT unnest(purchase), NULL, NULL, NULL, 1, 0 FROM recent
    UNION ALL SELECT unnest(search), NULL, NULL, NULL, 0, 1 FROM recent
    UNION ALL SELECT unnest(viewed_and_bought), NULL, NULL, NULL, 0, 1 FROM recent
)
SELECT product_id,
    count(DISTINCT order_key) AS orders,
    sum(revenue) / 10000 AS revenue,
    sum(unpriced) / 10000 AS unpriced_units,
    CAST(sum(recent_orders) AS BIGINT) AS recent_orders,
    CAST(sum(recent_views) AS BIGINT) AS recent_views
FROM sightings GROUP BY product_id;
