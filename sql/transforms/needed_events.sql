-- Reuse, step 2 of 3: the events from which the touched visitors' sessions are made again.
--
-- visitor_events, visitor_orders   From visitors.sql.
-- touched                          From changes.sql.

-- Whoever else sent one of their orders is read too, since only the first sending stands.
CREATE TABLE needed AS
WITH their_orders AS (
    SELECT order_id FROM visitor_orders SEMI JOIN touched USING (visitor)
)
SELECT visitor FROM touched
UNION
SELECT visitor FROM visitor_orders SEMI JOIN their_orders USING (order_id);

CREATE TABLE needed_events AS
SELECT * FROM visitor_events SEMI JOIN needed USING (visitor);

CREATE VIEW pending_events AS
SELECT * FROM needed_events;
