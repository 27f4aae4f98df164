-- Ingest: every row that was written is accounted for, so that the checkpoints need not read the events again.
--
-- written   The `stored_events` of some files, read back from the lake.
--
-- Readers see these counts, so a reason loses whatever it has from the row itself.

CREATE VIEW row_counts AS
WITH classified AS (
    SELECT file, day, status,
        CASE
            WHEN status = 'ignored' AND event_type = 'ignore' THEN $unused_type
            WHEN reason IS NOT NULL THEN split_part(reason, ': ', 1)
            WHEN event_type = 'view' AND listed > 1 THEN 'view in a list'
            ELSE event_type
        END AS reason
    FROM written
)
SELECT file, day, status, reason, count(*) AS "rows" FROM classified GROUP BY file, day, status, reason;
