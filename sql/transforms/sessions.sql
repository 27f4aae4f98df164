-- Sessions, step 5 of 5: one row for each visit, with its purchase basket and its search basket.
--
-- delivered      From deliveries.sql.
-- later_spells   From spells.sql.
-- variants       (product_id, parent_id)
-- left_out       (product_id) Postage, fees and the like.
-- kit_parts      (product_id, other_id) Each kit with each of its parts.
-- bundle_sales   (user_id, product_id, day) Each add-on that a shopper took in one of our bundles.
--
-- Nothing here looks beyond one visitor's own rows, so an engine may work on one $slice of the visitors at a time.

CREATE MACRO in_slice(visitor) AS $slices = 1 OR abs(row_key(visitor, 0, 0) % $slices) = $slice;

-- A variant counts as its parent. Views with one `repeat_key` are one view, delivered several times.
CREATE VIEW steps AS
SELECT
    e.visitor, e.thread, e.order_id, e.event_time, e.event_type, e.price, e.free, e.mark, e.copies,
    coalesce(l.first_spell, spell_of(e.event_time)) AS visit,
    coalesce(v.parent_id, e.product_id) AS product_id,
    x.product_id IS NULL AS is_goods,
    CASE WHEN e.copies IS NULL THEN row_key(e.event_time, e.product_id, e.order_id) END AS repeat_key,
    abs(coalesce(e.quantity, 1)) * CASE WHEN e.event_type = 'refund' THEN -1 ELSE 1 END AS units
FROM delivered e
LEFT JOIN later_spells l ON e.visitor = l.visitor AND e.thread = l.thread AND spell_of(e.event_time) = l.spell
LEFT JOIN variants v ON e.product_id = v.product_id
LEFT JOIN left_out x ON coalesce(v.parent_id, e.product_id) = x.product_id
WHERE in_slice(e.visitor);

-- What each event adds to its visit.
CREATE VIEW contributions AS
WITH kits AS (SELECT product_id, list(other_id) AS parts FROM kit_parts GROUP BY product_id)
SELECT
    s.visitor, s.thread, s.visit, s.order_id, s.event_time, s.event_type, s.copies, s.product_id, s.units, s.repeat_key,
    k.parts,
    s.is_goods AND s.event_type = 'view' AS is_seen,
    s.is_goods AND s.event_type = 'purchase' AS is_sold,
    -- An order that was refunded whole is listed once, as undone, so it is neither a sale nor a refund of one.
    s.is_goods AND (s.event_type = 'purchase' OR (s.event_type = 'refund' AND coalesce(s.mark, '') <> 'undone')) AS is_line,
    -- The kit's own line has the price of its parts.
    CASE WHEN s.mark = 'part' THEN 0 ELSE s.units * abs(s.price) END AS revenue,
    s.price IS NOT NULL AS has_price,
    s.free,
    -- A renewal, a kit's part and our own bundle's add-on say nothing of what goes together.
    s.mark IS NULL AND b.user_id IS NULL AS chosen
FROM steps s
LEFT JOIN kits k ON s.product_id = k.product_id
LEFT JOIN bundle_sales b ON s.product_id = b.product_id AND s.visitor = shopper_visitor(b.user_id)
    AND CASE WHEN s.event_type = 'purchase' THEN shop_date(s.event_time) END = b.day;

-- Lists are collected and sorted once. All that is made from them keeps their order.
CREATE VIEW visits AS
SELECT
    visitor, thread,
    min(order_id) AS order_id,
    min(event_time) AS started_at,
    max(event_time) AS ended_at,
    CAST(sum(coalesce(copies, 1)) AS BIGINT) AS deliveries,
    count(copies) AS keyed_events,
    count(CASE WHEN event_type = 'view' THEN copies END) AS keyed_views,
    count(CASE WHEN event_type = 'cart' THEN copies END) AS keyed_carts,
    distinct_count(CASE WHEN event_type = 'view' THEN repeat_key END) AS plain_views,
    distinct_count(CASE WHEN event_type = 'cart' THEN repeat_key END) AS plain_carts,
    bool_or(has_price OR (is_sold AND revenue IS NOT NULL)) AS shows_price,
    bool_or(is_sold AND coalesce(NOT free, FALSE)) AS paid_for_any,
    -- `priced` keeps an unknown revenue from being compared with a known one, which the engines do differently.
    sorted_items(coalesce(list({
        'product_id': product_id, 'units': units, 'priced': revenue IS NOT NULL, 'revenue': revenue,
        'free': coalesce(free, FALSE), 'chosen': is_sold AND chosen
    }) FILTER (WHERE is_line), [])) AS lines,
    sorted_items(coalesce(list(product_id) FILTER (WHERE is_seen), [])) AS viewed_ids,
    coalesce(flatten(list(parts) FILTER (WHERE is_sold AND parts IS NOT NULL)), []) AS parts
FROM contributions
GROUP BY visitor, thread, visit;

CREATE VIEW baskets AS
WITH picked AS (
    SELECT *,
        list_transform(lines, lambda line: CASE WHEN line.units > 0 THEN line.product_id END) AS sold,
        -- A line at no price is a gift only where something else was paid for. Otherwise the file just has no prices.
        list_transform(lines, lambda line: CASE WHEN line.chosen AND NOT (line.free AND paid_for_any) THEN line.product_id END) AS chosen
    FROM visits
), listed AS (
    SELECT *, without_nulls(sold) AS sold_ids, without_nulls(chosen) AS chosen_ids FROM picked
)
SELECT *,
    shopper_of(visitor) AS user_id,
    keyed_events + plain_views + plain_carts AS events,
    without_repeats(viewed_ids) AS seen,
    without_repeats(sold_ids) AS received,
    items_except(without_repeats(chosen_ids), parts) AS bought
FROM listed;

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
    user_id, started_at, ended_at, events,
    keyed_views + plain_views AS views,
    keyed_carts + plain_carts AS carts,
    added_up(list_transform(lines, lambda line: greatest(line.units, 0))) AS units,
    CASE WHEN shows_price THEN
        added_up(list_transform(lines, lambda line: CASE WHEN line.units > 0 AND line.priced THEN line.revenue ELSE 0 END))
    END AS revenue,
    set_aside,
    CASE WHEN set_aside IS NULL THEN bought ELSE [] END AS purchase,
    CASE WHEN set_aside IS NULL THEN items_except(seen, received) ELSE [] END AS search,
    CASE WHEN set_aside IS NULL THEN items_among(seen, received) ELSE [] END AS viewed_and_bought,
    list_transform(lines, lambda line: line.product_id) AS lines,
    list_transform(lines, lambda line: line.units) AS line_units,
    list_transform(lines, lambda line: line.revenue) AS line_revenue,
    CAST(item_count(received) - item_count(bought) AS BIGINT) AS unchosen,
    deliveries - events AS repeats
FROM screened;
