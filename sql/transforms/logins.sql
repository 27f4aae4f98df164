-- Logins: each browser's id with each account that has used it.
--
-- all_events   Kept and ignored events alike, since a login is often an event that we otherwise ignore.

CREATE VIEW links AS
WITH seen AS (
    SELECT DISTINCT user_id, account_id FROM all_events
    WHERE user_id <> account_id AND day BETWEEN $first_day AND $last_day
), counted AS (
    SELECT user_id, account_id, count(*) OVER (PARTITION BY account_id) AS browsers FROM seen
)
-- An account that is seen with very many browsers stands for no one person.
SELECT user_id, account_id FROM counted WHERE browsers <= $most_browsers;
