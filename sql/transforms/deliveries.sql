-- Sessions, step 2 of 3: each event once, however often it was delivered.
--
-- shopper_events   From shoppers.sql. $tills and $traders are its `crowded_ids`.

-- A visitor is a shopper, or else a guest's order, or else one event alone.
-- A visitor's events join only within one `thread`. An order that must join no other has a thread of its own.
CREATE VIEW visitor_events AS
WITH parted AS (
    SELECT event_time, event_type, product_id, order_id, event_id, quantity, price, free, mark, before_window, is_order_line, is_one_event,
        CASE WHEN user_id IN $tills THEN NULL ELSE user_id END AS user_id,
        CASE WHEN user_id IN $traders OR day = '' THEN coalesce(order_id, '') ELSE '' END AS thread
    FROM shopper_events
)
SELECT *,
    CASE
        WHEN user_id IS NOT NULL THEN 'u' || user_id
        WHEN order_id IS NOT NULL THEN 'o' || order_id
        WHEN is_one_event THEN 'p' || CAST(micros_of_instant(event_time) AS TEXT) || ' ' || coalesce(event_id, '')
        ELSE 'e' || CAST(micros_of_instant(event_time) AS TEXT) || ' ' || event_type || ' ' || product_id
    END AS visitor
FROM parted;

-- Views and carts with no id are most of a clickstream. Their repeats have the very same time, so sessions.sql
-- finds them within each visit, which spares a sort of them all.
CREATE VIEW plain_browsing AS
SELECT * FROM visitor_events WHERE event_type IN ('view', 'cart') AND event_id IS NULL;

-- Of every other event, the first delivery stands. `copies` counts its deliveries within the window.
CREATE TABLE first_deliveries AS
WITH keyed AS (
    SELECT *,
        CASE
            WHEN is_order_line THEN 'line ' || order_id
            WHEN event_id IS NOT NULL THEN event_type || ' ' || visitor || ' id ' || event_id
            ELSE event_type || ' ' || visitor || ' at ' || CAST(micros_of_instant(event_time) AS TEXT) || ' ' || coalesce(order_id, '')
        END AS delivery
    FROM visitor_events WHERE event_type NOT IN ('view', 'cart') OR event_id IS NOT NULL
), placed AS (
    SELECT *,
        -- What the shop fed us outranks an export of the same order, since it has the visitor's id.
        -- Where an order has a product twice, once paid for and once free, the paid line stands. The rest breaks ties.
        row_number() OVER (
            PARTITION BY delivery, product_id
            ORDER BY coalesce(substr(event_id, 1, 4), '') = 'fed:' DESC, event_time, user_id, mark NULLS FIRST, price DESC, quantity, free, thread, order_id
        ) AS place,
        count(CASE WHEN NOT before_window THEN 1 END) OVER (PARTITION BY delivery, product_id) AS copies
    FROM keyed
)
SELECT visitor, thread, user_id, order_id, event_time, event_type, product_id, quantity, price, free, mark, before_window, copies
FROM placed WHERE place = 1 AND copies > 0;

-- Lines of orders that were first sent before the window. They are repeats, though of no session.
CREATE VIEW late_repeats AS
SELECT CAST(coalesce(sum(copies), 0) AS BIGINT) AS repeats FROM first_deliveries WHERE before_window;
