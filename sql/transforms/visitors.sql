-- Sessions, step 2 of 5: each event's visitor, who is a shopper, or else a guest's order, or else one event alone.
--
-- shopper_events, sendings   From shoppers.sql. $tills and $traders are its `crowded_ids`.

CREATE MACRO unless_till(id) AS CASE WHEN id IN $tills THEN NULL ELSE id END;
CREATE MACRO shopper_visitor(id) AS 'u' || id;
CREATE MACRO order_visitor(id) AS 'o' || id;
CREATE MACRO shopper_of(who) AS CASE WHEN starts_with(who, 'u') THEN substr(who, 2) END;

-- The products of one purchase stay together. A time with no fraction of a second may be shared by strangers.
CREATE MACRO guest_visitor(order_id, event_id, event_type, event_time, listed, product_id) AS CASE
    WHEN order_id IS NOT NULL THEN order_visitor(order_id)
    WHEN event_type = 'purchase' AND (listed > 1 OR event_id IS NOT NULL OR micros_of_instant(event_time) % 1000000 <> 0)
        THEN 'p' || CAST(micros_of_instant(event_time) AS TEXT) || ' ' || coalesce(event_id, '')
    ELSE 'e' || CAST(micros_of_instant(event_time) AS TEXT) || ' ' || event_type || ' ' || product_id
END;

-- A visitor's events join only within one `thread`. An order that must join no other has a thread of its own.
CREATE VIEW visitor_events AS
SELECT
    event_time, event_type, product_id, order_id, event_id, quantity, price, free, mark, before_window, is_order_line,
    coalesce(
        shopper_visitor(unless_till(user_id)),
        guest_visitor(order_id, event_id, event_type, event_time, listed, product_id)
    ) AS visitor,
    CASE WHEN user_id IN $traders OR day = '' THEN coalesce(order_id, '') ELSE '' END AS thread
FROM shopper_events;

CREATE VIEW visitor_orders AS
SELECT coalesce(shopper_visitor(unless_till(user_id)), order_visitor(order_id)) AS visitor, order_id, before_window
FROM sendings;

-- The events to make sessions of. Where sessions are reused, needed_events.sql puts fewer in their place.
CREATE VIEW pending_events AS
SELECT * FROM visitor_events;
