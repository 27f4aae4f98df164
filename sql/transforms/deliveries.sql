-- Sessions, step 3 of 5: each event once, however often it was delivered.
--
-- pending_events   From visitors.sql, or from needed_events.sql where sessions are reused.

-- Views and carts with no id are most of a clickstream. Their repeats have the very same time, so sessions.sql
-- finds them within each visit, which spares a shuffle of them all.
CREATE VIEW plain_browsing AS
SELECT * FROM pending_events WHERE event_type IN ('view', 'cart') AND event_id IS NULL;

-- Rows of one product with one `delivery` are one event.
CREATE MACRO delivery(is_order_line, order_id, event_id, event_type, event_time, visitor) AS CASE
    WHEN is_order_line THEN 'line ' || order_id
    WHEN event_id IS NOT NULL THEN event_type || ' ' || visitor || ' id ' || event_id
    ELSE event_type || ' ' || visitor || ' at ' || CAST(micros_of_instant(event_time) AS TEXT) || ' ' || coalesce(order_id, '')
END;

CREATE TABLE keyed_events AS
SELECT *, row_key(delivery(is_order_line, order_id, event_id, event_type, event_time, visitor), product_id, 0) AS delivery_key
FROM pending_events WHERE event_type NOT IN ('view', 'cart') OR event_id IS NOT NULL;

-- Few events come twice, so only those whose keys meet are sorted.
CREATE TABLE repeated_keys AS
SELECT delivery_key FROM keyed_events GROUP BY delivery_key HAVING count(*) > 1;

-- The first delivery stands. `copies` counts the deliveries within the window.
CREATE TABLE first_of_repeated AS
WITH repeated AS (
    SELECT *, delivery(is_order_line, order_id, event_id, event_type, event_time, visitor) AS sent_as
    FROM keyed_events SEMI JOIN repeated_keys USING (delivery_key)
), placed AS (
    SELECT *,
        -- What the shop fed us outranks an export of the same order, since it has the visitor's id.
        -- Where an order has a product twice, once paid for and once free, the paid line stands. The rest breaks ties.
        row_number() OVER (
            PARTITION BY sent_as, product_id
            ORDER BY coalesce(substr(event_id, 1, 4), '') = 'fed:' DESC, event_time, shopper_of(visitor),
                mark NULLS FIRST, price DESC, quantity, free, thread, order_id
        ) AS place,
        count(CASE WHEN NOT before_window THEN 1 END) OVER (PARTITION BY sent_as, product_id) AS copies
    FROM repeated
)
SELECT visitor, thread, order_id, event_time, event_type, product_id, quantity, price, free, mark, before_window, copies
FROM placed WHERE place = 1;

-- The window's events. Plain browsing may still hold repeats, and has no `copies`.
CREATE VIEW delivered AS
SELECT visitor, thread, order_id, event_time, event_type, product_id, quantity, price, free, mark, copies
FROM first_of_repeated WHERE NOT before_window
UNION ALL
SELECT visitor, thread, order_id, event_time, event_type, product_id, quantity, price, free, mark, 1
FROM keyed_events ANTI JOIN repeated_keys USING (delivery_key) WHERE NOT before_window
UNION ALL
SELECT visitor, thread, order_id, event_time, event_type, product_id, quantity, price, free, mark, NULL
FROM plain_browsing;

-- Lines of orders that were first sent before the window. They are repeats, though of no session.
CREATE VIEW late_repeats AS
SELECT CAST(coalesce(sum(copies), 0) AS BIGINT) AS repeats FROM first_of_repeated WHERE before_window;
