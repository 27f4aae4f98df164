-- Pair counts in the orders of shoppers who met a bundle, so that its effect can be told from what sells anyway.
--
-- stored_sessions   The `sessions` of sessions.sql, read back from the lake.
-- shown             (user_id, day, focal_id, addon_id, discount, bought, held_out) Each shopper, day and bundle.
-- categories        (product_id, category) The products that are on sale.

-- The orders that hold a bundle's main product, on a day when their shopper met that bundle.
CREATE TABLE met AS
SELECT s.session_id, s.purchase, w.focal_id, w.addon_id, w.discount, w.bought, w.held_out, c.category,
    list_contains(s.viewed_and_bought, w.focal_id) AS viewed
FROM stored_sessions s
JOIN shown w ON s.user_id = w.user_id AND shop_date(s.started_at) = w.day
JOIN categories c ON w.addon_id = c.product_id
WHERE list_contains(s.purchase, w.focal_id);

-- A bundle that was shown may have swayed whatever the order holds from its add-on's category.
CREATE VIEW swayed AS
WITH placed AS (
    SELECT *, row_number() OVER (PARTITION BY session_id, focal_id, category ORDER BY bought DESC, addon_id) AS place
    FROM met WHERE NOT held_out
), lines AS (
    SELECT session_id, focal_id, addon_id, discount, bought, category, unnest(purchase) AS other_id FROM placed WHERE place = 1
)
SELECT l.session_id, l.focal_id, l.addon_id, l.discount, l.bought, l.other_id,
    coalesce(l.category = c.category, FALSE) AND l.other_id <> l.focal_id AS alike
FROM lines l LEFT JOIN categories c ON l.other_id = c.product_id;

-- Meeting a bundle shows that the main product's page was opened, even where the events have no such view.
-- A row whose `other_id` is its `focal_id` counts the orders themselves.
CREATE VIEW shown_pairs AS
WITH unviewed AS (
    SELECT DISTINCT session_id, focal_id, purchase FROM met WHERE NOT viewed
), both_kinds AS (
    SELECT focal_id, unnest(purchase) AS other_id, 1 AS page_orders, 0 AS swayed_orders FROM unviewed
    UNION ALL
    SELECT focal_id, other_id, 0, 1 FROM swayed WHERE alike
)
SELECT focal_id, other_id, CAST(sum(page_orders) AS BIGINT) AS page_orders, CAST(sum(swayed_orders) AS BIGINT) AS swayed_orders
FROM both_kinds GROUP BY focal_id, other_id;

-- For each bundle and discount: its viewers' orders of the main product, and what else those held.
CREATE VIEW shown_bundles AS
SELECT focal_id, addon_id, discount,
    count(CASE WHEN other_id = focal_id THEN 1 END) AS orders,
    count(CASE WHEN other_id = focal_id AND bought THEN 1 END) AS bought,
    count(CASE WHEN alike AND other_id = addon_id AND NOT bought THEN 1 END) AS own,
    count(CASE WHEN alike AND other_id <> addon_id THEN 1 END) AS "like"
FROM swayed GROUP BY focal_id, addon_id, discount;
