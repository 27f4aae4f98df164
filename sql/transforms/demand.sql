-- Demand: how often each product was viewed and bought.
--
-- stored_sessions   The `sessions` of sessions.sql, read back from the lake.
--
-- Only the sessions that ended from $start until just before $end are counted.

CREATE VIEW counted_sessions AS
SELECT session_id, visitor, user_id, ended_at, purchase, search, viewed_and_bought
FROM stored_sessions
WHERE set_aside IS NULL AND ended_at >= $start AND ended_at < $end;

-- Guests' orders of the very same things, which never come faster than one household would, are taken for one's habit.
CREATE TABLE habits AS
WITH of_guests AS (
    SELECT session_id, visitor, micros_of_instant(ended_at) AS micros, array_to_string(purchase, ' + ') AS contents
    FROM counted_sessions WHERE user_id IS NULL AND item_count(purchase) >= $habit_products
), spaced AS (
    SELECT *, micros - lag(micros) OVER (PARTITION BY contents ORDER BY micros, session_id) AS gap FROM of_guests
), grouped AS (
    SELECT session_id, min(visitor) OVER (PARTITION BY contents) AS visitor, min(gap) OVER (PARTITION BY contents) AS gap
    FROM spaced
)
SELECT session_id, visitor FROM grouped WHERE gap >= $habit_micros;

-- `viewed` tells a purchase from the product's own page, where a bundle would be met.
CREATE VIEW purchase_lines AS
WITH lines AS (
    SELECT session_id, visitor, item_count(purchase) AS basket_size, viewed_and_bought, unnest(purchase) AS product_id
    FROM counted_sessions
)
SELECT session_id, visitor, basket_size, product_id, list_contains(viewed_and_bought, product_id) AS viewed FROM lines;

CREATE VIEW demand AS
WITH sightings AS (
    SELECT unnest(search) AS product_id, 1 AS views, 0 AS purchases, 0 AS page_purchases FROM counted_sessions
    UNION ALL
    SELECT unnest(viewed_and_bought), 1, 0, 0 FROM counted_sessions
    UNION ALL
    SELECT product_id, 0, 1, CASE WHEN viewed THEN 1 ELSE 0 END FROM purchase_lines
)
SELECT product_id,
    CAST(sum(views) AS BIGINT) AS views,
    CAST(sum(purchases) AS BIGINT) AS purchases,
    CAST(sum(page_purchases) AS BIGINT) AS page_purchases
FROM sightings GROUP BY product_id;

CREATE VIEW basket_sizes AS
SELECT item_count(purchase) AS purchase, item_count(search) AS search, count(*) AS sessions FROM counted_sessions GROUP BY 1, 2;

CREATE VIEW visitor_count AS
SELECT count(DISTINCT visitor) AS visitors,
    CAST(shop_date(min(ended_at)) AS TEXT) AS first_day,
    count(CASE WHEN item_count(purchase) > 0 THEN 1 END) AS orders,
    count(CASE WHEN item_count(purchase) > 0 THEN user_id END) AS orders_with_id,
    count(DISTINCT CASE WHEN item_count(purchase) > 0 AND user_id IS NOT NULL THEN visitor END) AS buyers_with_id
FROM counted_sessions;
