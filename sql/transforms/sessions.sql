-- Sessions, step 3 of 3: one row for each visit, with its purchase basket and its search basket.
--
-- plain_browsing, first_deliveries   From deliveries.sql.
-- variants       (product_id, parent_id)
-- left_out       (product_id) Postage, fees and the like.
-- kits           (product_id, parts)
-- bundle_sales   (user_id, product_id, day) Each add-on that a shopper took in one of our bundles.
--
-- Nothing here looks beyond one visitor's own rows, so an engine may work on one $slice of the visitors at a time.

CREATE MACRO in_slice(visitor) AS $slices = 1 OR abs(row_key(visitor, 0, 0) % $slices) = $slice;

-- A variant counts as its parent. Views with one `repeat_key` are one view, delivered several times.
CREATE VIEW steps AS
WITH counted_once AS (
    SELECT visitor, thread, user_id, order_id, event_time, event_type, product_id, quantity, price, free, mark, copies
    FROM first_deliveries WHERE NOT before_window AND in_slice(visitor)
    UNION ALL
    SELECT visitor, thread, user_id, order_id, event_time, event_type, product_id, quantity, price, free, mark, NULL
    FROM plain_browsing WHERE in_slice(visitor)
)
SELECT
    e.visitor, e.thread, e.user_id, e.order_id, e.event_time, e.event_type, e.price, e.free, e.mark, e.copies,
    coalesce(v.parent_id, e.product_id) AS product_id,
    x.product_id IS NULL AS is_goods,
    CASE WHEN e.copies IS NULL THEN row_key(e.event_time, e.product_id, e.order_id) END AS repeat_key,
    abs(coalesce(e.quantity, 1)) * CASE WHEN e.event_type = 'refund' THEN -1 ELSE 1 END AS units
FROM counted_once e
LEFT JOIN variants v ON e.product_id = v.product_id
LEFT JOIN left_out x ON coalesce(v.parent_id, e.product_id) = x.product_id;

-- What each event adds to its visit.
CREATE VIEW contributions AS
SELECT
    s.visitor, s.thread, s.user_id, s.order_id, s.event_time, s.event_type, s.copies,
    CAST(floor(micros_of_instant(s.event_time) / $gap_micros) AS BIGINT) AS spell,
    CASE WHEN s.event_type = 'view' THEN s.repeat_key END AS view_key,
    CASE WHEN s.event_type = 'cart' THEN s.repeat_key END AS cart_key,
    CASE WHEN s.is_goods AND s.event_type = 'view' THEN s.product_id END AS seen,
    CASE WHEN s.is_goods AND s.event_type = 'purchase' THEN k.parts END AS parts,
    s.price IS NOT NULL AND NOT (s.is_goods AND s.event_type = 'purchase') AS shows_price,
    -- An order that was refunded whole is listed once, as undone, so it is neither a sale nor a refund of one.
    CASE WHEN s.is_goods AND (s.event_type = 'purchase' OR (s.event_type = 'refund' AND coalesce(s.mark, '') <> 'undone'))
        THEN {
            'product_id': s.product_id,
            'units': s.units,
            'priced': s.price IS NOT NULL,
            -- The kit's own line has the price of its parts.
            'revenue': CASE WHEN s.mark = 'part' THEN 0 ELSE s.units * abs(s.price) END,
            'free': coalesce(s.free, FALSE),
            'paid': coalesce(NOT s.free, FALSE),
            -- A renewal, a kit's part and our own bundle's add-on say nothing of what goes together.
            'chosen': s.mark IS NULL AND b.user_id IS NULL
        }
    END AS line
FROM steps s
LEFT JOIN kits k ON s.product_id = k.product_id
LEFT JOIN bundle_sales b ON s.user_id = b.user_id AND s.product_id = b.product_id
    AND CASE WHEN s.event_type = 'purchase' THEN shop_date(s.event_time) END = b.day;

-- The clock is cut into spells as long as the gap that ends a session. No such gap fits in one, so a visitor's
-- events of one spell are of one session, and can be folded into one row before anything is sorted.
CREATE VIEW spells AS
SELECT
    visitor, thread, user_id,
    min(order_id) AS order_id,
    min(event_time) AS first_time,
    max(event_time) AS last_time,
    sum(coalesce(copies, 1)) AS deliveries,
    count(copies) AS keyed_events,
    count(CASE WHEN event_type = 'view' THEN copies END) AS keyed_views,
    count(CASE WHEN event_type = 'cart' THEN copies END) AS keyed_carts,
    coalesce(item_count(distinct_items(list(view_key) FILTER (WHERE view_key IS NOT NULL))), 0) AS plain_views,
    coalesce(item_count(distinct_items(list(cart_key) FILTER (WHERE cart_key IS NOT NULL))), 0) AS plain_carts,
    bool_or(shows_price) AS shows_price,
    list(line) FILTER (WHERE line IS NOT NULL) AS lines,
    list(seen) FILTER (WHERE seen IS NOT NULL) AS seen,
    flatten(list(parts) FILTER (WHERE parts IS NOT NULL)) AS parts
FROM contributions
GROUP BY visitor, thread, user_id, spell;

-- A silence as long as the gap, or longer, starts a new visit. A guest's order is one visit, however long it took.
CREATE VIEW visits AS
WITH silences AS (
    SELECT *,
        micros_of_instant(first_time) - micros_of_instant(lag(last_time) OVER (PARTITION BY visitor, thread ORDER BY first_time)) AS silence
    FROM spells
), started AS (
    SELECT *,
        max(CASE WHEN silence IS NULL OR (user_id IS NOT NULL AND silence >= $gap_micros) THEN first_time END)
            OVER (PARTITION BY visitor, thread ORDER BY first_time ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW) AS started_at
    FROM silences
)
SELECT
    visitor, thread, user_id, started_at,
    min(order_id) AS order_id,
    max(last_time) AS ended_at,
    CAST(sum(deliveries) AS BIGINT) AS deliveries,
    CAST(sum(keyed_events + plain_views + plain_carts) AS BIGINT) AS events,
    CAST(sum(keyed_views + plain_views) AS BIGINT) AS views,
    CAST(sum(keyed_carts + plain_carts) AS BIGINT) AS carts,
    bool_or(shows_price) AS shows_price,
    sorted_items(flatten(list(lines))) AS lines,
    distinct_items(flatten(list(seen))) AS seen,
    flatten(list(parts)) AS parts
FROM started
GROUP BY visitor, thread, user_id, started_at;

CREATE VIEW baskets AS
WITH sales AS (
    SELECT *, list_filter(lines, lambda line: line.units > 0) AS sold FROM visits
), payments AS (
    SELECT *, item_count(list_filter(sold, lambda line: line.paid)) > 0 AS paid_for_any FROM sales
), choices AS (
    -- A line at no price is a gift only where something else was paid for. Otherwise the file just has no prices.
    SELECT *, list_filter(sold, lambda line: line.chosen AND NOT (line.free AND paid_for_any)) AS chosen FROM payments
)
SELECT *,
    sorted_items(distinct_items(list_transform(sold, lambda line: line.product_id))) AS received,
    items_except(distinct_items(list_transform(chosen, lambda line: line.product_id)), parts) AS bought,
    list_transform(list_filter(sold, lambda line: line.revenue IS NOT NULL), lambda line: line.revenue) AS takings
FROM choices;

-- Crawlers and wholesale orders are set aside: their pairs grow with the square of their size.
CREATE VIEW sessions AS
WITH screened AS (
    SELECT *,
        CAST(micros_of_instant(started_at) AS TEXT) AS start_text,
        CASE
            WHEN item_count(bought) > $max_bought THEN 'bought more than ' || CAST($max_bought AS TEXT) || ' products'
            WHEN item_count(seen) > $max_viewed THEN 'viewed more than ' || CAST($max_viewed AS TEXT) || ' products'
            WHEN events > $max_events THEN 'more than ' || CAST($max_events AS TEXT) || ' events'
            WHEN user_id IS NOT NULL AND micros_of_instant(ended_at) - micros_of_instant(started_at) > $max_hours * 3600000000
                THEN 'no pause in ' || CAST($max_hours AS TEXT) || ' hours'
        END AS set_aside
    FROM baskets
)
SELECT
    -- Baskets are learnt in the order of their ids. A hashed id depends on the lake's key, so there the order
    -- stands in for it, and two lakes learn the same from the same orders.
    stable_hash(CASE
        WHEN order_id IS NOT NULL AND regexp_matches(user_id, $hashed_pattern)
            THEN 'h' || order_id || ' ' || start_text || ' ' || coalesce(array_to_string(received, ' '), '')
        ELSE visitor || ' ' || start_text || ' ' || thread
    END) AS session_id,
    stable_hash(visitor) AS visitor,
    user_id, started_at, ended_at, events, views, carts,
    added_up(list_transform(sold, lambda line: line.units)) AS units,
    CASE WHEN shows_price OR item_count(takings) > 0 THEN added_up(takings) END AS revenue,
    set_aside,
    CASE WHEN set_aside IS NULL THEN sorted_items(bought) ELSE [] END AS purchase,
    CASE WHEN set_aside IS NULL THEN sorted_items(items_except(seen, received)) ELSE [] END AS search,
    CASE WHEN set_aside IS NULL THEN sorted_items(items_among(seen, received)) ELSE [] END AS viewed_and_bought,
    list_transform(lines, lambda line: line.product_id) AS lines,
    list_transform(lines, lambda line: line.units) AS line_units,
    list_transform(lines, lambda line: line.revenue) AS line_revenue,
    CAST(item_count(received) - item_count(bought) AS BIGINT) AS unchosen,
    deliveries - events AS repeats
FROM screened;
