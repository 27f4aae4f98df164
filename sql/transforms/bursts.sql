-- Bursts: a day's flood of identical orders, as a test script or a fault in the checkout leaves.
--
-- stored_sessions   The `sessions` of sessions.sql, read back from the lake.
--
-- A real promotion also fills a day with its products, but its shoppers add other things, or take other quantities.

CREATE VIEW order_contents AS
SELECT session_id, shop_date(started_at) AS day, purchase,
    array_to_string(purchase, ' + ') || ' x ' || CAST(CAST(units AS BIGINT) AS TEXT) AS contents
FROM stored_sessions WHERE item_count(purchase) > 0;

-- A flood is as large as several usual days. Most nights have no day of that size, and so nothing more to look at.
CREATE TABLE busy_days AS
WITH days AS (
    SELECT day, count(*) AS orders FROM order_contents GROUP BY day
), least_flood AS (
    SELECT greatest($usual_days * median(orders), $fewest_orders) AS orders FROM days
)
SELECT d.day, f.orders AS least_orders FROM days d CROSS JOIN least_flood f WHERE d.orders >= f.orders;

CREATE VIEW floods AS
SELECT o.day, o.contents, o.purchase, count(*) AS orders
FROM order_contents o JOIN busy_days d ON o.day = d.day
WHERE item_count(o.purchase) > 1
GROUP BY o.day, o.contents, o.purchase, d.least_orders
HAVING count(*) >= d.least_orders;

-- Nearly all of the day's orders that hold those products are the very same order.
CREATE TABLE bursts AS
SELECT f.day, f.contents, f.orders
FROM floods f JOIN order_contents o ON f.day = o.day
WHERE item_count(items_among(f.purchase, o.purchase)) = item_count(f.purchase)
GROUP BY f.day, f.contents, f.orders
HAVING f.orders >= $identical_share * count(*);

CREATE VIEW burst_sessions AS
WITH marked AS (
    SELECT o.session_id FROM order_contents o JOIN bursts b ON o.day = b.day AND o.contents = b.contents
)
SELECT * FROM stored_sessions SEMI JOIN marked USING (session_id);

CREATE VIEW sessions_without_bursts AS
WITH marked AS (
    SELECT DISTINCT session_id FROM burst_sessions
)
SELECT
    s.session_id, s.visitor, s.user_id, s.started_at, s.ended_at, s.events, s.views, s.carts, s.units, s.revenue,
    CASE WHEN m.session_id IS NULL THEN s.set_aside ELSE 'one of a burst of identical orders' END AS set_aside,
    CASE WHEN m.session_id IS NULL THEN s.purchase ELSE [] END AS purchase,
    CASE WHEN m.session_id IS NULL THEN s.search ELSE [] END AS search,
    CASE WHEN m.session_id IS NULL THEN s.viewed_and_bought ELSE [] END AS viewed_and_bought,
    s.lines, s.line_units, s.line_revenue, s.unchosen, s.repeats
FROM stored_sessions s LEFT JOIN marked m ON s.session_id = m.session_id;
