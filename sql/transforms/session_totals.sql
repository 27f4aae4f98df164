-- What the checkpoints and the log say of a night's sessions.
--
-- stored_sessions   The `sessions` of sessions.sql, read back from the lake.

CREATE VIEW session_totals AS
SELECT
    count(*) AS sessions,
    CAST(coalesce(sum(events), 0) AS BIGINT) AS kept,
    CAST(coalesce(sum(repeats), 0) AS BIGINT) AS duplicates,
    count(set_aside) AS set_aside,
    CAST(coalesce(sum(unchosen), 0) AS BIGINT) AS unchosen
FROM stored_sessions;
