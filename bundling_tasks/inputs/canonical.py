"""The SQL that turns a file's text columns into ours, and says which rows cannot be used and why.

Spark runs it on events and DuckDB on everything else, `bundling check` included, so they cannot disagree.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core.config import Reading
from bundling_tasks.core.ingested import UNDONE
from bundling_tasks.core.shoppers import Privacy, is_personal
from bundling_tasks.inputs.formats.table import LISTED, PROBLEM
from bundling_tasks.inputs.layout import Layout
from bundling_tasks.inputs.preset import OWN, Sign
from bundling_tasks.inputs.source import IDS, NUMBERS, TIMES

MAX_ID = 256  # characters
SANE_TIME = "{0} >= '1990-01-01' AND {0} < '2101-01-01'"
# What tools write where they have no value. NA is not here: it is somebody's product.
PLACEHOLDERS = ("", "(not set)", "(none)", "null", "undefined", "none", "nan", "n/a", "#n/a", "<na>", "\\n")
NO_USER = ("anonymous", "guest", "unknown", "00000000-0000-0000-0000-000000000000")
# What tills and checkouts call a customer whom they do not know, alone or before an e-mail address's @.
MAILBOXES = tuple(
    f"{gap.join(word.split())}{gap * bool(ending)}{ending}"
    for word in ("guest", "walk in", "cash", "pos", "counter", "anonymous", "no email", "no reply", "not logged in")
    for ending in ("", "customer", "sale")
    for gap in ("", " ", "-", "_")
)
ANYBODY = (*MAILBOXES, "till", "kiosk", "walk-in customer")
TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totaal", "totale", "итого", "合計")
NO_QUANTITY = "the quantity is zero"
NO_ITEMS = "the event lists no items"
# Rejects that healthy exports are full of; they never stop a night. The last is as older lakes word the first.
ORDINARY = (NO_QUANTITY, NO_ITEMS, "the quantity is zero or negative")

Verdict = tuple[str, str, str]  # a test, the status of a row that meets it, and the reason; all but the status are SQL


@dataclass(frozen=True)
class Dialect:
    quote: Callable[[str], str]
    from_micros: str
    from_iso: str
    matches: str  # the function that looks for a regular expression

    def listed(self, values: Iterable[str]) -> str:
        return f"({', '.join(map(self.quote, sorted(set(values))))})"


def _standard_quote(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


SPARK = Dialect(
    lambda text: "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'",
    "timestamp_micros({0})",
    "try_cast({0} AS TIMESTAMP)",
    "regexp_like",
)
DUCKDB = Dialect(
    _standard_quote,
    "(make_timestamp({0}) AT TIME ZONE 'UTC')",
    # When the clocks go back, a time with no offset happens twice. Spark takes the first, DuckDB the second.
    "list_transform([try_cast({0} AS TIMESTAMPTZ)], lambda t: CASE WHEN (t - INTERVAL 1 HOUR)::TIMESTAMP = t::TIMESTAMP"
    " AND NOT regexp_matches({0}, '(Z|UTC|[+-]..:..)$') THEN t - INTERVAL 1 HOUR ELSE t END)[1]",
    "regexp_matches",
)


def canonical_sql(layout: Layout, reading: Reading, sql: Dialect, table: str) -> str:
    """Our columns from `table`, plus `file`, `status` (kept, rejected, ignored or empty) and `reason`.

    Times without an offset are read in the session's time zone, which must be the shop's.
    """
    preset = layout.preset
    fields = list(OWN[preset.kind].columns | preset.columns)
    if preset.kind == "events":
        fields = list(dict.fromkeys([*fields, "account_id", "line_paid", "line_discount"]))
    texts = [f"{_text(layout, reading, name, sql)} AS {name}_text" for name in fields]
    texts.append(f"coalesce({', '.join([*layout.personal, 'CAST(NULL AS STRING)'])}) AS _personal")
    empty = " AND ".join(f"coalesce({name}, '') = ''" for name in [*layout.wanted.columns, PROBLEM])
    step = f"SELECT file, {PROBLEM}, {LISTED}, {empty} AS _empty, {', '.join(texts)} FROM {table}"

    typed = [f"{_typed(name, sql)} AS {name}_value" for name in fields]
    type_field = {"events": "event_type", "exposures": "action"}.get(preset.kind)
    if type_field:
        typed.append(f"{_type(layout, reading, type_field, sql)} AS _type")
    step = f"SELECT *, {', '.join(typed)} FROM ({step}) AS texts"
    if preset.kind == "events":
        signs = [
            f"CASE WHEN _type IN ('purchase', 'refund') THEN {_first_sign(layout, each, sql)} END AS {name}"
            for name, each in (("_no_sale", preset.not_sales), ("_mark", preset.line_marks))
        ]
        step = f"SELECT *, {', '.join(signs)} FROM ({step}) AS signs"

    verdicts = [("_empty", "empty", "NULL"), (f"{PROBLEM} IS NOT NULL", "rejected", PROBLEM)]
    verdicts += _verdicts(layout, reading, type_field, sql)
    status = " ".join(f"WHEN {test} THEN '{verdict}'" for test, verdict, _ in verdicts)
    reason = " ".join(f"WHEN {test} THEN {why}" for test, _, why in verdicts)
    values = {name: f"{name}_value" for name in fields} | ({type_field: "_type"} if type_field else {})
    if preset.kind == "events":
        values = _event_values(layout, sql)
    if type_field:
        values["personal"] = "_personal"
    unreadable = [f"CASE WHEN {n}_value IS NULL THEN {n}_text END" for n in fields if n in TIMES + NUMBERS]
    columns = [f"{value} AS {_column(name)}" for name, value in values.items()]
    return (
        f"SELECT file, CASE {status} ELSE 'kept' END AS status, CASE {reason} END AS reason, {LISTED} AS listed, "
        f"substr(coalesce({', '.join(unreadable)}), 2) AS unreadable, {', '.join(columns)} FROM ({step}) AS typed"
    )


def _event_values(layout: Layout, sql: Dialect) -> dict[str, str]:
    path = "coalesce(path_text, nullif(concat_ws(' > ', department_text, aisle_text, category_text, subcategory_text), ''))"
    for old, new in layout.preset.path_edits:
        path = f"replace({path}, {sql.quote(old)}, {sql.quote(new)})"
    each = "nullif(quantity_value, 0)" if "quantity" in layout.fields else "1"
    price = f"coalesce(price_value, line_price_value / {each})"
    # A credit note is an invoice with its quantities or its prices below zero.
    returned = "quantity_value < 0 OR price_value < 0" + f" OR _mark = '{UNDONE}'" * ("status" in layout.fields)
    return {name: f"{name}_value" for name in ("event_time", "user_id", "account_id")} | {
        "event_type": f"CASE WHEN _type = 'purchase' AND ({returned}) THEN 'refund' ELSE _type END",
        **{name: f"{name}_value" for name in ("product_id", "order_id", "event_id", "quantity")},
        "price": price,
        "paid": f"coalesce(line_paid_value / {each}, {price} - abs(line_discount_value / {each}))",
        "currency": "upper(currency_text)",
        "name": "name_text",
        "brand": "brand_text",
        "path": path,
        "shipped": "lower(shipped_text) NOT IN ('false', '0', 'no')",
        "mark": "_mark",
    }


def _column(name: str) -> str:
    return f'"{name}"' if name == "end" else name


def nobody(layout: Layout, reading: Reading) -> tuple[str, ...]:
    """The ids, in lower case, that stand for no shopper in particular."""
    if layout.preset.kind != "events":  # a storefront draws an arm for whatever id it has
        return NO_USER
    return (*NO_USER, *ANYBODY, *layout.preset.nobody, *(name.lower() for name in reading.shared_ids))


def with_hashed_ids(batch: pa.Table, layout: Layout, reading: Reading, privacy: Privacy) -> pa.Table:
    """A file's text columns, fit to be put down in the lake. Ids that the SQL will take for none stay as they are."""
    none = {*PLACEHOLDERS, *nobody(layout, reading)}
    for name in (*layout.flat_names("user_id"), *layout.flat_names("account_id")):
        written = pc.unique(batch[name]).drop_null()
        ids = [each.removeprefix(layout.preset.id_guard) for each in written.to_pylist()]
        always = name in layout.personal
        stored = [
            privacy.hashed(each)
            if (always or is_personal(each))
            and each.lower() not in none
            and each.lower().partition("@")[0] not in MAILBOXES
            else each
            for each in ids
        ]
        column = pa.array(stored, pa.string()).take(pc.index_in(batch[name], written))
        batch = batch.set_column(batch.column_names.index(name), name, column)
    return batch


def _text(layout: Layout, reading: Reading, field: str, sql: Dialect) -> str:
    """The first of a field's columns that holds a real value."""
    none = PLACEHOLDERS + layout.preset.placeholders.get(field, ())
    if field in TIMES + NUMBERS:
        none = ("", *(f"?{word}" for word in (*none, "na", "-")))
    options = []
    for name in layout.flat_names(field):
        value = name
        if field in IDS and layout.preset.id_guard:
            value = f"regexp_replace({value}, {sql.quote('^' + layout.preset.id_guard)}, '')"
        real = f"lower({value}) NOT IN {sql.listed(none)}"
        if field in TIMES:  # long, and on every row
            real = f"length({value}) > 12 OR {real}"
        elif field in ("user_id", "account_id"):
            real = f"lower({value}) NOT IN {sql.listed(none + nobody(layout, reading))}"
            if layout.preset.kind == "events":
                mailbox = f"lower(split_part({value}, '@', 1)) NOT IN {sql.listed(MAILBOXES)}"
                real += f" AND (NOT contains({value}, '@') OR {mailbox})"
        options.append(f"CASE WHEN {real} THEN {value} END")
    text = f"coalesce({', '.join([*options, 'CAST(NULL AS STRING)'])})"
    if options and field in layout.preset.once_per_order:
        return f"coalesce({text}, max({text}) OVER (PARTITION BY file, {_text(layout, reading, 'order_id', sql)}))"
    return text


def _typed(field: str, sql: Dialect) -> str:
    text = f"{field}_text"
    if field in NUMBERS:
        return f"try_cast({text} AS DOUBLE)"
    if field not in TIMES:
        return text
    # Every epoch that `spelling` lets through starts with ten digits of seconds, whatever its unit.
    micros = f"try_cast(rpad(replace({text}, '.', ''), 16, '0') AS BIGINT)"
    return f"CASE WHEN substr({text}, 5, 1) = '-' THEN {sql.from_iso.format(text)} ELSE {sql.from_micros.format(micros)} END"


def _type(layout: Layout, reading: Reading, field: str, sql: Dialect) -> str:
    preset, text = layout.preset, f"{field}_text"
    if preset.own and field not in layout.fields:
        return "CASE WHEN order_id_text IS NOT NULL THEN 'purchase' END" if field == "event_type" else text
    if field not in layout.fields and "order_id" in layout.fields and preset.untyped:
        return sql.quote(preset.untyped)
    names = preset.types | _named(reading.event_types if field == "event_type" else reading.actions)
    cases = " ".join(f"WHEN {sql.quote(theirs)} THEN '{ours}'" for theirs, ours in names.items())
    mapped = f"CASE translate(lower({text}), '_-\xa0', '   ') {cases} ELSE '{preset.other_type}' END"
    if same := [name for name, ours in names.items() if name == ours]:  # which spares most rows the respelling
        mapped = f"CASE WHEN {text} IN {sql.listed(same)} THEN {text} ELSE {mapped} END"
    if not names:
        return sql.quote(preset.other_type)
    return f"CASE WHEN {text} IS NOT NULL THEN {mapped} END" if preset.other_type == "ignore" else mapped


def _named(settings: Mapping[str, str]) -> dict[str, str]:
    return {" ".join(name.lower().replace("_", " ").replace("-", " ").split()): ours for name, ours in settings.items()}


def _first_sign(layout: Layout, signs: tuple[Sign, ...], sql: Dialect) -> str:
    cases = [
        "WHEN "
        + " AND ".join(f"{sql.matches}(lower({field}_text), {sql.quote(pattern)})" for field, pattern in tests.items())
        + f" THEN {sql.quote(meaning)}"
        for meaning, tests in signs
        if tests.keys() <= layout.fields.keys()
    ]
    return f"CASE {' '.join(cases)} END" if cases else "CAST(NULL AS STRING)"


def _verdicts(layout: Layout, reading: Reading, type_field: str | None, sql: Dialect) -> list[Verdict]:
    """The first that a row meets counts. What follows a colon in a reason is that row's own detail."""
    kind = layout.preset.kind

    def reject(test: str, why: str, detail: str | None = None) -> Verdict:
        return test, "rejected", f"concat({sql.quote(why + ': ')}, {detail})" if detail else sql.quote(why)

    def need(*names: str) -> list[Verdict]:
        return [reject(f"{name}_text IS NULL", f"no {name}") for name in names]

    def short(*names: str) -> list[Verdict]:
        return [reject(f"length({name}_text) > {MAX_ID}", f"{name} is over {MAX_ID} characters") for name in names]

    if kind == "rules":
        return need("rule")
    if kind == "catalog":
        first = "handle_text, " * ("handle" in layout.fields) + "product_id_text, name_text"
        label = f"lower(rtrim(replace(coalesce({first}), ':', '')))"
        alone = (
            "(product_id_text IS NULL OR name_text IS NULL) AND coalesce(aisle_text, category_text, path_text) IS NULL"
        )
        units = "product_id_text IS NULL AND name_text IS NULL AND price_text IS NOT NULL AND price_value IS NULL"
        return [
            (f"{label} IN {sql.listed(TOTALS)} AND {alone}", "ignored", "'a row of totals'"),
            (units, "ignored", "'a row of units'"),
            *([] if "handle" in layout.fields else need("product_id")),
            *short("product_id"),
        ]
    times = [
        *need("event_time"),
        reject("event_time_value IS NULL", "event_time is not a time", "ltrim(replace(event_time_text, '?', ' '))"),
        reject(f"NOT ({SANE_TIME.format('event_time_value')})", "event_time is not between 1990 and 2100"),
    ]
    ignored = ("_type = 'ignore'", "ignored", f"substr({type_field}_text, 1, 60)")
    if kind == "exposures":
        bad_discount = "discount_text IS NOT NULL AND NOT coalesce(discount_value >= 0 AND discount_value < 100, FALSE)"
        return [
            reject("_type IS NULL", "no action"),
            ignored,
            *times,
            *need("user_id", "focal_id", "addon_id"),
            reject(bad_discount, "the discount is not a share"),
        ]
    lists = (f"_type IN ('view', 'cart') AND {LISTED} > 1", "ignored", "'a list of items'")
    return [
        reject("_type IS NULL", "no event_type" if "event_type" in layout.fields else "no order_id"),
        ignored,
        ("_no_sale IS NOT NULL", "ignored", "_no_sale"),
        *([] if layout.timeless else times),
        *([lists] if reading.list_views == "ignore" else []),
        reject(f"product_id_text IS NULL AND {LISTED} = 0", NO_ITEMS),
        *need("product_id"),
        *short("product_id", "user_id", "order_id"),
        reject("_type = 'purchase' AND quantity_value = 0", NO_QUANTITY),
        reject(
            "_type = 'purchase' AND quantity_text IS NOT NULL AND quantity_value IS NULL",
            "the quantity is not a number",
        ),
    ]
