-- Reuse, step 3 of 3: the sessions that were made again.
--
-- sessions   From sessions.sql. Those of a visitor who was read only for an order's sake may be wrong.
-- touched    From changes.sql.

CREATE VIEW touched_sessions AS
SELECT s.* FROM sessions s SEMI JOIN touched t ON s.visitor = t.stored_visitor;
