"""The same three events, as each tool exports them and as people save them."""

import gzip
import io
import json
from datetime import UTC, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.inputs.platforms.snowplow import TSV_HEADER

T0, T1 = datetime(2026, 3, 14, 9, 0, tzinfo=UTC), datetime(2026, 3, 14, 13, 5, tzinfo=UTC)
# time, user, type, product, order, price
VIEW = (T0, "u1", "view", "thé", None, None)
ORDER = [(T1, "u1", "purchase", "007", "o1", 1234.5), (T1, "u1", "purchase", "90071992547409931", "o1", 2.25)]
EXPECTED = [VIEW, *ORDER]
NAMES = ["event_time", "user_id", "event_type", "product_id", "order_id", "price"]


def text(delimiter=",", time=datetime.isoformat, number=str, header=NAMES, end="\n"):
    rows = [
        [time(t), user, kind, product, order or "", number(price) if price else ""]
        for t, user, kind, product, order, price in EXPECTED
    ]
    return "".join(delimiter.join(row) + end for row in [header, *rows])


def spelt(pattern):
    return text(";", time=lambda moment: moment.strftime(pattern)).encode()


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def parquet(table, **options):
    pq.write_table(table, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def with_odd_columns(table):
    """Spark has no type for any of these."""
    odd = {"key": pa.array([b"k" * 16] * 3, pa.uuid()), "weight": pa.array([1.0] * 3).cast(pa.float16())}
    odd["opens"] = pa.array([0] * 3, pa.time64("us"))
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | odd)


def excel():
    frame = FRAME.assign(event_time=FRAME.event_time.dt.tz_localize(None))
    frame.to_excel(buffer := io.BytesIO(), index=False, startrow=2)
    return buffer.getvalue()


def snowplow(moment, action, items, *more):
    base = "iglu:com.snowplowanalytics.snowplow.ecommerce"
    contexts = [{"schema": f"{base}/product/jsonschema/1-0-0", "data": item} for item in items]
    contexts += [{"schema": f"{base}/transaction/jsonschema/1-0-0", "data": data} for data in more]
    event = {"schema": f"{base}/snowplow_ecommerce_action/jsonschema/1-0-2", "data": {"type": action}}
    return tsv(
        moment, event="unstruct", contexts=json.dumps({"data": contexts}), unstruct_event=json.dumps({"data": event})
    )


def tsv(moment, **fields):
    fields |= {"collector_tstamp": moment.strftime("%Y-%m-%d %H:%M:%S.000"), "domain_userid": "u1"}
    return "\t".join(fields.get(name, "") for name in TSV_HEADER) + "\n"


def items(key):
    return [{key: row[3], "price": row[5], "quantity": 1} for row in ORDER]


FRAME = pd.DataFrame(EXPECTED, columns=NAMES)
RECORDS = [dict(zip(NAMES, (row[0].isoformat(), *row[1:]), strict=True)) for row in EXPECTED]
GA4 = [
    {"event_timestamp": int(moment.timestamp() * 1e6), "event_name": name, "user_id": "", "user_pseudo_id": "u1"}
    | {"ecommerce": {"transaction_id": order}, "items": listed}
    for moment, name, order, listed in (
        (T0, "view_item", "(not set)", [{"item_id": "thé", "price": None, "quantity": None}]),
        (T0, "scroll", None, []),
        (T1, "purchase", "o1", items("item_id")),
    )
]
SEGMENT_ORDER = json.dumps(items("product_id")).replace('"', '""')
NATIVE = {
    "clean.csv": text().encode(),
    "crlf and bom.csv": text(end="\r\n").encode("utf-8-sig"),
    "mixed endings.csv": text().replace("\n", "\r\n", 2).encode(),
    "mixed the other way.csv": text(end="\r\n").replace("\r\n", "\n", 1).encode(),
    "blank lines.csv": text(end="\n\n").encode(),
    "no last ending.csv": text(end="\r\n").rstrip().encode(),
    "gzip.csv.gz": gzip.compress(text().encode()),
    "tabs.tsv": text("\t").encode(),
    "seconds.csv": text(time=lambda t: str(int(t.timestamp()))).encode(),
    "milliseconds.csv": text(time=lambda t: str(int(t.timestamp() * 1000))).encode(),
    "offset.csv": text().replace("T09:00:00+00:00", "T04:00:00-05:00").encode(),
    "header.csv": text(header=[" Event Time", "USER_ID", "EventType", "Product-ID ", "Order Id", "PRICE"]).encode(),
    "quoted.csv": text().replace(",007,", ',"007",').encode(),
    "lines.jsonl": lines(*RECORDS).replace(b'"90071992547409931"', b"90071992547409931"),
    "spark.parquet": parquet(pa.Table.from_pandas(FRAME), coerce_timestamps="us"),
    "unused types.parquet": parquet(with_odd_columns(pa.Table.from_pandas(FRAME)), coerce_timestamps="us"),
    "ga4.parquet": parquet(pa.Table.from_pylist(GA4)),
    "ga4.json": lines(*GA4),
    "segment.jsonl": lines(
        {
            "anonymousId": "u1",
            "event": "Product Viewed",
            "timestamp": T0.isoformat(),
            "properties": {"product_id": "thé"},
        },
        {"anonymousId": "u1", "type": "page", "timestamp": T0.isoformat()},
        {"anonymousId": "u1", "userId": "7", "event": "Order Completed", "timestamp": T1.isoformat()}
        | {"properties": {"order_id": "o1", "products": items("product_id")}},
    ),
}
TIDIED = {
    "utf16.csv": text("\t").encode("utf-16"),
    "utf16-unmarked.csv": text().encode("utf-16-le"),
    "windows.csv": text().encode("cp1252"),
    "german.csv": text(";", number=lambda n: f"{n:,.2f} €".translate(str.maketrans(",.", ".,"))).encode(),
    "dollars.csv": text(number=lambda n: f'"${n:,.2f}"').encode(),
    "title.csv": ("Orders for March\n\n" + text(end="\n,,,,,\n")).encode(),
    "padded.csv": text(" , ").encode(),
    "breaks.csv": text(header=[*NAMES, "note"]).replace("2.25", '2.25,"two\nlines"').encode(),
    "decomposed.csv": text().replace("é", "e\u0301").encode(),
    "full-width.csv": text().replace("2.25", "２．２５").encode(),
    "old-mac.csv": text(end="\r").encode(),
    "joined.csv": (text().split("\n")[0] + "\n" + text()).encode(),
    "gzip-misnamed.csv": gzip.compress(text().encode()),
    "odd [name] + 100%.csv": text().encode(),
    "day-first.csv": spelt("%d/%m/%Y %H:%M"),
    "month-first.csv": spelt("%m/%d/%y %I:%M:%S %p"),
    "dots.csv": spelt("%d.%m.%Y %H:%M:%S"),
    "words.csv": spelt("%B %d, %Y %I:%M %p"),
    "rfc.csv": spelt("%a, %d %b %Y %H:%M:%S +0000"),
    "compact.csv": spelt("%Y%m%d%H%M%S"),
    "array.json": json.dumps(RECORDS, indent=1).encode(),
    "pandas.parquet": parquet(pa.Table.from_pandas(FRAME)),
    "hive.parquet": parquet(pa.Table.from_pandas(FRAME), use_deprecated_int96_timestamps=True),
    "book.xlsx": excel(),
    "snowplow.tsv": (
        snowplow(T0, "product_view", [{"id": "thé"}])
        + tsv(T0, event="page_view")
        + snowplow(T1, "transaction", items("id")[:1], {"transaction_id": "o1"})
        + tsv(T1, event="transaction")
        + tsv(T1, event="transaction_item", ti_orderid="o1", ti_sku=ORDER[1][3], ti_price="2.25")
    ).encode(),
    "segment-table.csv": (
        "ID,TIMESTAMP,ANONYMOUS_ID,EVENT,EVENT_TEXT,PRODUCT_ID,ORDER_ID,PRODUCTS\n"
        "m1,2026-03-14 09:00:00,u1,product_viewed,Product Viewed,thé,,\n"
        f'm2,2026-03-14 13:05:00,u1,order_completed,Order Completed,,o1,"{SEGMENT_ORDER}"\n'
    ).encode(),
}
ORDERS_ONLY = {
    "shopify.csv": b"""Name,Email,Financial Status,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,Cancelled at
o1,u1,paid,2026-03-14 14:05:00 +0100,1,Spoon,1234.50,'007,
o1,,,,1,Fork,2.25,90071992547409931,
o2,u2,paid,2026-03-14 15:00:00 +0100,1,Spoon,1234.50,'007,2026-03-14 16:00:00 +0100
o2,u2,,2026-03-14 15:00:00 +0100,1,Fork,2.25,90071992547409931,
""",
    "woocommerce.csv": b"""order_id,order_date,status,customer_id,billing_email,item_name,item_sku,item_quantity,item_price
o1,2026-03-14 13:05:00,completed,0,u1,Spoon,007,1,1234.5
o1,2026-03-14 13:05:00,completed,0,u1,Fork,90071992547409931,1,2.25
o2,2026-03-14 13:06:00,wc-failed,0,u2,Fork,90071992547409931,1,2.25
""",
    "woocommerce-packed.csv": rb"""order_id,order_date,status,customer_id,line_items
o1,2026-03-14 13:05:00,completed,u1,id:1|name:Salt &amp; pepper\|set|product_id:5|sku:007|quantity:2|subtotal:2469.00|meta:;id:2|name:Fork|product_id:90071992547409931|sku:|quantity:1|subtotal:2.25
""",
    "woocommerce-columns.csv": b"""order_id,order_date,status,customer_id,line_item_1,line_item_2,line_item_3
o1,2026-03-14 13:05:00,completed,u1,name:Spoon|sku:007|quantity:1|total:1234.50,name:90071992547409931|product_id:0|sku:unknown_product|quantity:4|total:9.00,
""",
    "woocommerce-json.csv": b"""order_id,order_date,status,customer_id,line_items
o1,2026-03-14 13:05:00,completed,u1,"[{""sku"":""007"",""quantity"":1,""subtotal"":""1234.50""},{""sku"":""90071992547409931"",""quantity"":2,""subtotal"":4.5}]"
""",
    "rees46.csv": b"""event_time,order_id,product_id,category_id,category_code,brand,price,user_id
2026-03-14 13:05:00 UTC,o1,007,1,home.kitchen,acme,1234.5,u1
2026-03-14 13:05:00 UTC,o1,90071992547409931,1,home.kitchen,,2.25,u1
""",
}
