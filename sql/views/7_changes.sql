-- Every time that a bundle entered or left an aisle's list, night by night. Filter as_of_date for any span.
CREATE OR REPLACE VIEW bundle_changes_history AS
WITH nights AS (
    SELECT as_of_date,
        lag(as_of_date) OVER (ORDER BY as_of_date) AS night_before, lead(as_of_date) OVER (ORDER BY as_of_date) AS night_after
    FROM nights_v1 WHERE NOT withdrawn
), listed AS (
    SELECT b.as_of_date, n.night_before, n.night_after, aisle, rank, focal_name, addon_name, reason, focal_id, addon_id,
        lag(b.as_of_date) OVER (
            PARTITION BY aisle, least(focal_id, addon_id), greatest(focal_id, addon_id) ORDER BY b.as_of_date) AS listed_before,
        lead(b.as_of_date) OVER (
            PARTITION BY aisle, least(focal_id, addon_id), greatest(focal_id, addon_id) ORDER BY b.as_of_date) AS listed_next
    FROM ranked_bundles_history b JOIN nights n ON n.as_of_date = b.as_of_date
), changes AS (
    SELECT 'new' AS change, as_of_date, night_before AS since, listed_before AS last_listed,
        aisle, rank, focal_name, addon_name, reason, focal_id, addon_id
    FROM listed WHERE night_before <> coalesce(listed_before, as_of_date)
    UNION ALL
    SELECT 'gone' AS change, night_after AS as_of_date, as_of_date AS since, as_of_date AS last_listed,
        aisle, rank, focal_name, addon_name, reason, focal_id, addon_id
    FROM listed WHERE night_after <> coalesce(listed_next, as_of_date)
)
SELECT
    c.as_of_date,  -- The night on which it came or went.
    c.aisle,
    c.change,  -- new: it entered the list. gone: it left it.
    c.rank,  -- Its place in the list. For one that has gone, the place that it had.
    c.focal_name, c.addon_name,
    w.cause,  -- Why it came or went. Empty if an earlier release published that night, or the night before had expired.
    c.last_listed,  -- The last earlier night that listed it. Empty if it is new for the first time.
    c.reason,  -- Why it is offered. For one that has gone, why it was; cause says why it went.
    c.focal_id, c.addon_id
FROM changes c LEFT JOIN causes_v1 w
    ON w.as_of_date = c.as_of_date AND w.since = c.since AND w.aisle = c.aisle AND w.focal_id = c.focal_id AND w.addon_id = c.addon_id;

-- How the lists that are showing differ from those of each earlier night. Filter since for one. A bundle that went and came back is no difference.
CREATE OR REPLACE VIEW bundle_changes_since AS
WITH tonight AS (
    SELECT *, least(focal_id, addon_id) AS one, greatest(focal_id, addon_id) AS other FROM ranked_bundles
), earlier AS (
    SELECT *, least(focal_id, addon_id) AS one, greatest(focal_id, addon_id) AS other FROM ranked_bundles_history
), changes AS (
    SELECT n.as_of_date AS since, 'new' AS change, t.aisle, t.rank, t.focal_name, t.addon_name, t.reason, t.focal_id, t.addon_id
    FROM nights_v1 n CROSS JOIN tonight t
    LEFT JOIN earlier e ON e.as_of_date = n.as_of_date AND e.aisle = t.aisle AND e.one = t.one AND e.other = t.other
    WHERE NOT n.withdrawn AND e.aisle IS NULL
    UNION ALL
    SELECT e.as_of_date AS since, 'gone' AS change, e.aisle, e.rank, e.focal_name, e.addon_name, e.reason, e.focal_id, e.addon_id
    FROM earlier e LEFT JOIN tonight t ON e.aisle = t.aisle AND e.one = t.one AND e.other = t.other
    WHERE t.aisle IS NULL
), causes AS (
    SELECT as_of_date, aisle, cause, least(focal_id, addon_id) AS one, greatest(focal_id, addon_id) AS other,
        row_number() OVER (
            PARTITION BY aisle, least(focal_id, addon_id), greatest(focal_id, addon_id) ORDER BY as_of_date DESC, since DESC) AS newest
    FROM causes_v1 WHERE as_of_date IN (SELECT as_of_date FROM nights_v1 WHERE NOT withdrawn)
)
SELECT
    c.since,  -- The earlier night that the lists are compared with.
    c.aisle,
    c.change,  -- new: in the list now and not then. gone: in it then and not now.
    c.rank,  -- Its place in the list. For one that has gone, the place that it had.
    c.focal_name, c.addon_name,
    w.cause,  -- Why it last came or went. Empty if an earlier release published that night, or the night before had expired.
    w.as_of_date AS changed_on,  -- The night on which it did.
    c.reason,  -- Why it is offered. For one that has gone, why it was; cause says why it went.
    c.focal_id, c.addon_id,
    (SELECT as_of_date FROM freshness) AS as_of_date
FROM changes c LEFT JOIN causes w
    ON w.newest = 1 AND w.as_of_date > c.since AND w.aisle = c.aisle
    AND w.one = least(c.focal_id, c.addon_id) AND w.other = greatest(c.focal_id, c.addon_id)
WHERE c.since < (SELECT as_of_date FROM freshness);

-- Bundles that have entered or left an aisle's list since the night before. Empty on the first night.
CREATE OR REPLACE VIEW bundle_changes AS SELECT
    aisle,
    change,  -- new: in the list now and not before. gone: in it before and not now.
    rank,  -- Its place in the list. For one that has gone, the place that it had.
    focal_name, addon_name,
    reason,  -- Why it is offered. For one that has gone, why it was; cause says why it went.
    focal_id, addon_id, as_of_date,
    cause  -- Why it came or went. Empty if an earlier release published this night, or the night before had expired.
FROM bundle_changes_since
WHERE since = (SELECT max(as_of_date) FROM nights_v1 WHERE NOT withdrawn AND as_of_date < (SELECT as_of_date FROM freshness));
