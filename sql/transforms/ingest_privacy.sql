-- Ingest: what the lake keeps of the `events` of ingest.sql.

-- A shopper's id as a keyed hash: HMAC-SHA-256, spelt out so that no Python has to run on a Spark worker.
-- An address is the same in any case, and a phone number however it is punctuated.
CREATE MACRO plain_id(id) AS CASE
    WHEN contains(id, '@') THEN lower(id)
    WHEN regexp_matches(id, $phone_pattern) THEN regexp_replace(id, '[^0-9]', '', 'g')
    ELSE id END;
CREATE MACRO hashed_id(id) AS CASE
    WHEN regexp_matches(id, $hashed_pattern) THEN id
    ELSE 'id:' || substr(sha256_of_hex($outer_key || sha256_after($inner_key, plain_id(id))), 1, 24) END;
CREATE MACRO is_personal(id) AS contains(id, '@') OR (length(id) >= 8 AND regexp_matches(id, $phone_pattern));
CREATE MACRO is_forgotten(id) AS $any_forgotten AND coalesce(hashed_id(id) IN $forgotten, FALSE);
CREATE MACRO without_addresses(text) AS regexp_replace(text, $address_pattern, $address_mask, 'g');

CREATE VIEW screened AS
SELECT *,
    CASE WHEN event_time >= $earliest_time AND event_time < $latest_time THEN event_time END AS sane_time,
    is_forgotten(user_id) OR is_forgotten(account_id) AS forgotten
FROM events;

-- No personal id is stored as it is, and of a forgotten shopper's row only the day is.
CREATE VIEW stored_events AS
SELECT
    file,
    CASE WHEN forgotten THEN 'ignored' ELSE status END AS part,
    CASE WHEN forgotten THEN 'ignored' ELSE status END AS status,
    -- In a row whose cells have slipped, an address may stand in any column.
    CASE WHEN forgotten THEN $forgotten_reason ELSE without_addresses(reason) END AS reason,
    coalesce(CAST(shop_date(sane_time) AS TEXT), '') AS day,
    CASE WHEN NOT forgotten THEN sane_time END AS event_time,
    CASE WHEN NOT forgotten THEN listed END AS listed,
    CASE WHEN forgotten THEN NULL WHEN is_personal(user_id) OR user_id = personal THEN hashed_id(user_id)
        ELSE user_id END AS user_id,
    CASE WHEN forgotten THEN NULL WHEN is_personal(account_id) OR account_id = personal THEN hashed_id(account_id)
        ELSE account_id END AS account_id,
    CASE WHEN NOT forgotten THEN event_type END AS event_type,
    CASE WHEN forgotten THEN NULL WHEN status = 'kept' THEN product_id ELSE without_addresses(product_id) END AS product_id,
    CASE WHEN forgotten THEN NULL WHEN contains(order_id, '@') THEN hashed_id(order_id) ELSE order_id END AS order_id,
    CASE WHEN forgotten THEN NULL WHEN contains(event_id, '@') THEN hashed_id(event_id) ELSE event_id END AS event_id,
    CASE WHEN NOT forgotten THEN quantity END AS quantity,
    CASE WHEN NOT forgotten THEN price END AS price,
    CASE WHEN NOT forgotten THEN paid END AS paid,
    CASE WHEN NOT forgotten THEN tax_share END AS tax_share,
    CASE WHEN NOT forgotten AND status = 'kept' THEN currency END AS currency,
    CASE WHEN NOT forgotten AND status = 'kept' THEN name END AS name,
    CASE WHEN NOT forgotten AND status = 'kept' THEN brand END AS brand,
    CASE WHEN NOT forgotten AND status = 'kept' THEN path END AS path,
    CASE WHEN NOT forgotten THEN shipped END AS shipped,
    CASE WHEN NOT forgotten THEN mark END AS mark
FROM screened;
