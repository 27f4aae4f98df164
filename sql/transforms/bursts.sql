-- Bursts: a day's flood of identical orders, as a test script or a fault in the checkout leaves.
--
-- stored_sessions   The `sessions` of sessions.sql, read back from the lake.
--
-- A real promotion also fills a day with its products, but its shoppers add other things, or take other quantities.

CREATE VIEW order_contents AS
SELECT session_id, shop_date(started_at) AS day, purchase,
    array_to_string(purchase, ' + ') || ' x ' || CAST(CAST(units AS BIGINT) AS TEXT) AS contents
FROM stored_sessions WHERE item_count(purchase) > 0;

CREATE TABLE floods AS
WITH days AS (
    SELECT day, count(*) AS orders FROM order_contents GROUP BY day
), usual AS (
    SELECT median(orders) AS orders FROM days
), alike AS (
    SELECT day, contents, purchase, count(*) AS orders FROM order_contents
    WHERE item_count(purchase) > 1 GROUP BY day, contents, purchase HAVING count(*) >= $fewest_orders
)
SELECT alike.* FROM alike CROSS JOIN usual WHERE alike.orders >= $usual_days * usual.orders;

-- Nearly all of the day's orders that hold those products are the very same order.
CREATE TABLE bursts AS
SELECT f.day, f.contents, f.orders
FROM floods f JOIN order_contents o ON f.day = o.day
WHERE item_count(items_among(f.purchase, o.purchase)) = item_count(f.purchase)
GROUP BY f.day, f.contents, f.orders
HAVING f.orders >= $identical_share * count(*);

CREATE VIEW sessions_without_bursts AS
WITH marked AS (
    SELECT o.session_id FROM order_contents o JOIN bursts b ON o.day = b.day AND o.contents = b.contents
)
SELECT
    s.session_id, s.visitor, s.user_id, s.started_at, s.ended_at, s.events, s.views, s.carts, s.units, s.revenue,
    CASE WHEN m.session_id IS NULL THEN s.set_aside ELSE 'one of a burst of identical orders' END AS set_aside,
    CASE WHEN m.session_id IS NULL THEN s.purchase ELSE [] END AS purchase,
    CASE WHEN m.session_id IS NULL THEN s.search ELSE [] END AS search,
    CASE WHEN m.session_id IS NULL THEN s.viewed_and_bought ELSE [] END AS viewed_and_bought,
    s.lines, s.line_units, s.line_revenue, s.unchosen, s.repeats
FROM stored_sessions s LEFT JOIN marked m ON s.session_id = m.session_id;
