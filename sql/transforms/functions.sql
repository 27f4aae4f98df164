-- The few functions that the transforms need and that DuckDB and Spark spell differently.
-- This file is DuckDB's spelling. Spark's is FUNCTIONS in bundling_tasks/core/engines/spark_sql.py.

-- 60 bits of MD5, which both engines have. Every hash that is stored comes from here.
CREATE MACRO stable_hash(text) AS CAST('0x' || substr(md5(text), 1, 15) AS BIGINT);

-- The engine's own quick hash. It only tells rows apart within one query, and is never stored.
CREATE MACRO row_key(a, b, c) AS hash(a, b, c);

-- The date and the instant, by the shop's clocks. Each engine's session is in the shop's time zone.
-- A time zone's rules are slow to consult, and UTC has none.
CREATE MACRO shop_date(instant) AS CASE
    WHEN current_setting('TimeZone') = 'UTC' THEN CAST(make_timestamp(epoch_us(instant)) AS DATE)
    ELSE CAST(instant AS DATE) END;
CREATE MACRO local_noon(first_day, days_later) AS
    CAST(CAST(first_day AS DATE) + CAST(days_later AS INTEGER) + TIME '12:00:00' AS TIMESTAMPTZ);
CREATE MACRO days_between(earlier, later) AS CAST(later AS DATE) - CAST(earlier AS DATE);

CREATE MACRO instant_of_micros(micros) AS make_timestamptz(micros);
CREATE MACRO micros_of_instant(instant) AS epoch_us(instant);

-- When the clocks go back, a time with no offset happens twice. Spark takes the first, and DuckDB by itself the second.
CREATE MACRO first_if_repeated(text, instant) AS CASE
    WHEN ends_with(text, 'Z') THEN instant
    WHEN regexp_matches(text, '(UTC|[+-]..:..)$') THEN instant
    WHEN CAST(instant - INTERVAL 1 HOUR AS TIMESTAMP) = CAST(instant AS TIMESTAMP) THEN instant - INTERVAL 1 HOUR
    ELSE instant END;
CREATE MACRO instant_of_iso(text) AS first_if_repeated(text, try_cast(text AS TIMESTAMPTZ));

-- The SHA-256 of bytes that are given as hexadecimal digits, followed by those of a text or by more such bytes.
CREATE MACRO sha256_after(hex_prefix, text) AS sha256(unhex(hex_prefix) || encode(text));
CREATE MACRO sha256_of_hex(digits) AS sha256(unhex(digits));

-- Lists as sets. None of them holds a null.
CREATE MACRO item_count(items) AS len(items);
CREATE MACRO distinct_items(items) AS list_distinct(items);
CREATE MACRO sorted_items(items) AS list_sort(items);
CREATE MACRO items_except(items, others) AS list_filter(items, lambda item: NOT list_contains(others, item));
CREATE MACRO items_among(items, others) AS list_filter(items, lambda item: list_contains(others, item));
CREATE MACRO without_nulls(items) AS list_filter(items, lambda item: item IS NOT NULL);
-- Of a sorted list, which stays sorted.
CREATE MACRO without_repeats(items) AS list_filter(items, lambda item, place: place = 1 OR item <> items[place - 1]);

-- A visit's three lists of lines, as one.
CREATE MACRO zipped_lines(ids, units, amounts) AS
    list_transform(ids, lambda id, place: {'product_id': id, 'units': units[place], 'revenue': amounts[place]});

-- The same as count(DISTINCT item), for which either engine would group all the rows once more.
CREATE MACRO distinct_count(item) AS coalesce(list_unique(list(item) FILTER (WHERE item IS NOT NULL)), 0)::BIGINT;

-- From left to right, so that both engines round alike.
CREATE MACRO added_up(numbers) AS list_reduce(numbers, lambda total, number: total + number, CAST(0 AS DOUBLE));
