-- How fresh the bundles are: one row, for the night that is showing.
CREATE OR REPLACE VIEW freshness AS SELECT
    as_of_date,  -- The last shop day whose events were used.
    CAST(CURRENT_TIMESTAMP AT TIME ZONE coalesce((SELECT max(timezone) FROM shop_v1), 'UTC') AS DATE) - as_of_date
        AS days_old,  -- Days from then to today, by the shop's clock. 1 is normal, and 2 from midnight until the night has run. More means that a night is missing.
    published_at,  -- When that night was published.
    basis,  -- experiment: the chances come from your own test, as bambi fitted it; if a quick approximation stood in for bambi, as it does in a very large test, the night's notes say so. prior: they are guesses, partly from published research.
    bundles,  -- How many bundles the aisles' lists hold.
    notes  -- What that night had to do without, or wants you to know.
FROM nights_v1 WHERE as_of_date = (SELECT max(as_of_date) FROM nights_v1 WHERE NOT withdrawn);

-- Every published night, with what it read and which settings it used.
CREATE OR REPLACE VIEW pipeline_runs AS SELECT
    as_of_date,
    CASE WHEN withdrawn THEN 'rolled back' ELSE 'published' END AS status,  -- published, or rolled back and no longer shown.
    published_at,
    basis,
    settings,  -- The settings that it learnt with. A night from an earlier release may have had them from a tuning run.
    substitutes_from,  -- views, or purchases (estimated) for a shop that records no views.
    bundles,
    aisles,  -- Aisles that have a list.
    vocabulary,  -- Products seen often enough to be learnt from their own baskets.
    sessions,  -- Shopper visits in the window.
    rows_read,  -- Event rows in the window: kept + duplicate + rejected + ignored.
    rows_kept,  -- Rows that were used.
    rows_duplicate,  -- Rows that repeated an event or an order.
    rows_rejected,  -- Rows that could not be used.
    rows_ignored,  -- Rows of event types that play no part, such as page scrolls.
    seconds,  -- Time that the stages before publishing took, added up.
    notes
FROM nights_v1;

-- Every try at publishing a night, whether it succeeded or not. Publishing decisions, stock or prices again is a try too, and so is each retry of a task.
CREATE OR REPLACE VIEW night_attempts AS SELECT
    as_of_date,
    ended_at,  -- When the try ended. For one that was killed, when its last stage began.
    status,  -- published. held back: it differed too much from the night on show, or a rollback holds. failed: something stopped it.
    stage,  -- The stage that stopped it. Empty if it was published.
    cause,  -- What stopped it, and what to do. Empty if it was published.
    checks_passed,  -- How many checks of the data it passed before it ended.
    checks_failed,  -- How many it failed.
    checks,  -- A line for each of those checks, with its result.
    release,  -- The release of bundling that ran it.
    airflow_run  -- The DAG and the run, with a slash between them. Empty if it ran from the command line.
FROM attempts_v1;

-- A check of the lists, made once a week and shown with each night: the latest days are hidden, and lists made without them are scored on what shoppers then bought, beside simple counting.
CREATE OR REPLACE VIEW nightly_quality AS SELECT
    as_of_date,
    task,  -- top: best sellers. tail: other products. never: best sellers with partners never bought with them before.
    method,  -- affinity is ours: the pairs likely enough for a product page, before any check of fit, stock, rule or test. The others are there to compare with.
    hits,  -- Later baskets that held a product and one of its five listed partners from other aisles.
    excess,  -- Hits beyond what the products' popularity alone would give. More is better.
    lift,  -- Hits as a multiple of what popularity alone would give. Near 1 means only best sellers.
    days,  -- How many of the latest days were hidden for this.
    fresh,  -- The excess among shoppers who had never bought the pair, each counted once. This matters most: a bundle must win new buyers.
    fresh_lift  -- The lift among those shoppers.
FROM quality_v1 WHERE as_of_date IN (SELECT as_of_date FROM nights_v1 WHERE NOT withdrawn);

-- What each rule did in the night that is showing: the rows of the rules file, then the decisions made on the Bundles page.
CREATE OR REPLACE VIEW rule_results AS SELECT
    r.as_of_date,
    r.number,  -- The rule's place in the file, counting from the first row under the header. Decisions are numbered on from there.
    r.rule,  -- The kind of rule.
    r.applies_to,  -- The products, brand, category, aisle or department that it names.
    r.products,  -- How many products it matches.
    r.result,  -- applied, or why not.
    d.decided_by,  -- Who decided it on the Bundles page. Empty for a row of the rules file.
    d.decided_at  -- When they did, in UTC.
FROM rule_results_v1 r LEFT JOIN rules_v1 d ON d.as_of_date = r.as_of_date AND d.number = r.number
WHERE r.as_of_date = (SELECT as_of_date FROM freshness);
