"""DuckDB and Spark give identical tables. Each shop here gathers several habits of real trade, with known answers."""

import json
import random

import pyarrow as pa
import pytest

from bundling_tasks.cli import main
from bundling_tasks.clickstream.counting import count_shown
from bundling_tasks.core import tables
from bundling_tasks.core.engines import open_engine
from bundling_tasks.core.engines.duckdb import DuckDB
from bundling_tasks.core.engines.transforms import Step, literal
from bundling_tasks.core.lake import read_table
from bundling_tasks.experiment.viewings import shown
from tests.shops import CATALOG, HEADER, SPARK, notes

pytestmark = pytest.mark.heavy
# The basis names the folders of its own lake.
COMPARED = [table for table in tables.DECLARED if table.stage in ("sessionize", "pairs") and table is not tables.BASIS]
SHOPIFY = "Name,Email,Financial Status,Currency,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,Payment Method\n"


def in_any_order(rows):
    instants = [pa.field(each.name, pa.int64()) if pa.types.is_timestamp(each.type) else each for each in rows.schema]
    return sorted(rows.cast(pa.schema(instants)).to_pylist(), key=repr)


def everything(night):
    found = {table.name: in_any_order(night.arrow(table)) for table in COMPARED if night.has(table)}
    for file in night.facts("ingest")["files"]:
        found[file["uri"]] = file["counts"], in_any_order(read_table(f"{night.root}/{file['folder']}"))
    if night.has(tables.EXPOSURES):
        exposures, ids = night.read(tables.EXPOSURES), night.read(tables.PRODUCTS).product_id
        with open_engine(night.config) as engine:
            engine.attach_table("stored_sessions", night.uri(tables.SESSIONS), tables.SESSIONS)
            counted = count_shown(
                engine, shown(exposures.assign(shopper=exposures.user_id)), ids, ids.index.to_numpy() // 3
            )
        found["shown"] = [rows.to_csv(index=False) for rows in counted]
    return found | {stage: night.facts(stage) for stage in ("sessionize", "pairs")}


@pytest.fixture
def both(shop, monkeypatch):
    """Runs the shop on each engine, each into a lake of its own, and compares all that they wrote."""
    monkeypatch.setenv("BUNDLING_ID_KEY", "one key for both lakes")
    monkeypatch.setattr(DuckDB, "plan_for", lambda *_: 3)

    def run():
        config = shop.config.read_text()
        by_spark = everything(shop.add(f'{SPARK}\n[lake]\npath = "spark"').run("pairs", checks=False))
        shop.write("bundling.toml", config)
        by_duckdb = everything(shop.run("pairs", checks=False))
        assert by_spark.keys() == by_duckdb.keys()
        for name in by_duckdb:
            assert by_spark[name] == by_duckdb[name], name

    return run


def pair_counts(shop):
    return {(a, b): baskets for a, b, baskets in shop.export("pairs").values}


def test_the_faults_of_clickstreams(shop, both):
    cases = {
        "across midnight": ("03-09T23:50:00Z,a,view,jam,,,,", "03-09T23:55:00Z,a,purchase,tea,a1,,1,", "03-10T00:10:00Z,a,view,bun,,,,", "03-10T00:11:00Z,a,purchase,mug,a2,,1,"),
        "guest orders": ("03-10T09:00:00Z,,purchase,tea,g1,,1,", "03-10T09:00:00Z,,purchase,jam,g1,,1,", "03-10T09:00:00Z,,purchase,mug,g2,,1,", "03-10T09:00:00Z,,purchase,bun,g2,,1,"),
        "ids are text": ("03-10T09:00:00Z,i,purchase,007,i1,,1,", "03-10T09:00:00Z,i,purchase,7,i1,,1,", "03-10T09:00:00Z,i,purchase,NA,i1,,1,"),
        "order sent again": tuple(f"{day}T09:00:00Z,s,purchase,{product},s1,,1," for day in ("02-10", "03-10") for product in ("jam", "bun")),
        "placeholder order id": tuple(f"03-{day}T09:00:00Z,p,purchase,{product},(not set),,1," for day in ("08", "09") for product in ("tea", "bun")),
        "refunds": ("03-10T09:00:00Z,r,purchase,mug,r1,,1,", "03-10T09:00:00Z,r,purchase,jam,r1,,1,", "03-10T09:00:00Z,r,purchase,tea,r1,,-1,", "03-10T09:00:00Z,r,purchase,bun,r1,,0,", "03-10T09:01:00Z,r,refund,NA,r1,,1,"),
        "thirty minutes": ("03-10T09:59:59Z,t,view,7,,,,", "03-10T09:00:00Z,t,view,tea,,,,", "03-10T10:29:59+01:00,t,view,mug,,,,", "03-10T10:00:00Z,t,view,NA,,,,"),
        "variants": ("03-10T09:00:00Z,v,view,cap,,,,", "03-10T09:01:00Z,v,purchase,cap-s,v1,,1,", "03-10T09:01:00Z,v,purchase,tea,v1,,1,"),
        "walk-in": tuple(f"03-10T09:0{n}:00Z,Walk-in,purchase,{product},w{n},,1," for n in range(2) for product in ("NA", "mug")),
    }  # fmt: skip
    shop.write("events/cases.csv", HEADER + "".join(f"2026-{line}\n" for lines in cases.values() for line in lines))
    login = [("browser", None, "view", "tea"), ("browser", "ann", "view", "007"), (None, "ann", "purchase", "7"), (None, "ann", "purchase", "jam")]  # fmt: skip
    keys = "anonymous_id", "user_id", "event_name", "product_id"
    records = [dict(zip(keys, event, strict=True)) | {"event_time": "2026-03-10T09:00:00Z"} for event in login]
    shop.write("events/login.jsonl", "".join(json.dumps(record) + "\n" for record in records))
    both()
    assert [" ".join(basket) for basket in shop.baskets("purchase")] == [
        "007 7 NA", "7 jam", "NA mug", "NA mug", "bun jam", "bun mug", "bun tea", "bun tea", "cap tea", "jam mug", "jam tea", "mug tea",
    ]  # fmt: skip
    assert [" ".join(basket) for basket in shop.baskets("search")] == ["007 tea", "7 NA", "bun jam", "mug tea"]


def test_gifts_kits_and_sale_dates(shop, both):
    shop.write(
        "catalog.csv",
        "product_id,name,price,sale_price,sale_end\ntea,Tea,5,2,2026-01-31\nmug,Mug,17,,\njam,Jam,3,,\nkit,Kit,30,,\nsachet,Sachet,,,\n",
    )
    orders = [[("tea", 5), ("mug", 17), ("sachet", 0)]] * 4 + [[("kit", 30), ("tea", 0), ("jam", 0)]] * 5
    lines = [f"2026-03-10,u{n},purchase,{product},o{n},,1,{price}\n" for n, order in enumerate(orders) for product, price in order]  # fmt: skip
    shop.write("events/orders.csv", HEADER + "".join(lines))
    both()
    night = shop.night()
    assert pair_counts(shop) == {("mug", "tea"): 4}
    assert set(night.read(tables.APART).query("holds and product_id == 'kit'").other_id) == {"tea", "jam"}
    assert night.read(tables.PRODUCTS).set_index("product_id").price["tea"] == 5


def test_a_platforms_fees_renamed_and_shared_skus_and_test_orders(shop, both):
    shop.write(
        "catalog.csv",
        "Handle,Title,Option1 Value,Variant SKU,Variant Price\ntea,Tea,Default Title,tea,5\nmug,Mug,Default Title,mug,17\n"
        "apron,Apron,S,apr,9\napron,,L,apr,9\ncover,Parcel cover,Default Title,cover,1\n",
    )
    orders = [
        ("Card", [("Tea", "tea"), ("Mug", "mug"), ("Parcel cover", "cover")]),
        ("Card", [("Tea", "old-tea"), ("Mug", "mug")]),
        ("Card", [("Apron - S", "apr"), ("Mug", "mug")]),
        ("Card", [("Apron - L", "apr"), ("Mug", "mug")]),
        ("(for testing) Bogus Gateway", [("Tea", "tea"), ("Apron - S", "apr")]),
    ]
    lines = [
        f"#{n},u{n}@example.com,paid,USD,2026-03-10 09:00:00 +0000,1,{name},5,{sku},{payment}\n"
        for n, (payment, order) in enumerate(orders)
        for name, sku in order
    ]
    shop.write("events/orders.csv", SHOPIFY + "".join(lines))
    both()
    assert pair_counts(shop) == {("mug", "tea"): 2, ("apron", "mug"): 2}


def test_two_currencies_and_no_catalogue(shop, both):
    orders = [("EUR", 5, 17)] * 3 + [("SEK", 55, 190)] * 2
    lines = [
        f"2026-03-10,u{n},{product},o{n},{price},{currency}\n"
        for n, (currency, *prices) in enumerate(orders)
        for product, price in zip(("tea", "mug"), prices, strict=True)
    ]
    shop.configure(catalog=None).write(
        "events/orders.csv", "date,user_id,sku,order_id,price,currency\n" + "".join(lines)
    )
    both()
    assert shop.night().read(tables.PRODUCTS).set_index("product_id").price.to_dict() == {"mug": 17, "tea": 5}
    assert sorted(shop.night().read(tables.SESSIONS).revenue.fillna(0)) == [0, 0, 22, 22, 22]


@pytest.mark.parametrize(("seed", "zone"), [(0, "Europe/Berlin"), (1, "America/Los_Angeles")])
def test_a_random_shop(shop, both, seed, zone):
    draw = random.Random(seed)
    products = [line.split(",")[0] for line in CATALOG.splitlines()[1:]] + ["gone", "thé", "it's \\ ${x}"]
    users = ["", "", "ann@example.com", "+44 20 7946 0958", "desk", "desk", *(f"u{n}" for n in range(30))]
    events, exposures = [], []
    for visit in range(400):
        user, second = draw.choice(users), 1773100000 - draw.randrange(12 * 86400)
        account = draw.choice(["", "", "", f"account{draw.randrange(9)}"])
        for _ in range(draw.randint(1, 8)):
            second += draw.choice([0, 1, 600, 1799, 1800])
            kind, product = draw.choice(["view", "view", "cart", "purchase", "purchase", "purchase", "refund", "scroll"]), draw.choice(products)  # fmt: skip
            order = draw.choice([f"o{visit}"] * 5 + ["", f"o{draw.randrange(400)}"]) * (kind != "view")
            cells = [second, user, account, kind, product, order, draw.choice(["", "", f"e{draw.randrange(50)}"])]
            cells += [draw.choice(["", 1, 2, 0.3, 0, -1]), draw.choice(["", 0, 0.1, 2.35, 19.99])]
            events += [",".join(map(str, cells)) + "\n"] * draw.choice([1, 1, 1, 2])
            if user and kind == "purchase" and draw.random() < 0.3:
                exposures.append(f"{second},{user},{product},{draw.choice(products)},{draw.choice(['view', 'purchase', 'holdout'])},0.1\n")  # fmt: skip
    header = "event_time,anonymous_id,user_id,event_name,product_id,order_id,event_id,quantity,price\n"
    shop.write("events/a.csv", header + "".join(events[::2]))
    shop.write("events/b [1].csv", header + "".join(events[1::2]) + "soon,u1,,view,tea,,,,\n")
    shop.write(
        "events/untimed.csv",
        "order_id,product_id\n" + "".join(f"n{n // 3},{draw.choice(products)}\n" for n in range(30)),
    )
    shop.write("exposures.csv", "event_time,user_id,focal_id,addon_id,action,discount\n" + "".join(exposures))
    shop.configure("[window]\ndays = 9\n[sessions]\nmax_bought = 5", timezone=zone, exposures="exposures.csv")
    both()
    assert len(pair_counts(shop)) > 30 and shop.night().facts("sessionize")["duplicates"] > 100


@pytest.mark.parametrize("engine", ["", SPARK])
def test_text_stays_text_in_sql(shop, engine):
    text = "it's \\' \\n $day ${x} -- ;\n"
    with open_engine(shop.add(engine).night().config) as opened:
        opened.define(Step("VIEW", "said", f"SELECT {literal(text)} AS text"))
        assert opened.fetch("said").to_pylist() == [{"text": text}]


def test_java_is_needed_only_with_a_spark_setting(shop, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("JAVA_HOME", raising=False)
    shop.write("events/e.csv", HEADER + "2026-03-10,u,purchase,tea,o,,1,\n2026-03-10,u,purchase,mug,o,,1,\n")
    shop.run("pairs", checks=False)
    assert pair_counts(shop) == {("mug", "tea"): 1}
    main(["check", "--config", str(shop.add('[spark]\nmemory = "1g"').config)])
    assert "Spark needs Java" in capsys.readouterr().err


def test_a_burst_of_identical_orders_is_set_aside_and_a_promotion_is_kept(shop, both):
    rng, goods = random.Random(0), ["tea", "mug", "jam", "bun", "007", "NA"]
    orders = [(day, rng.sample(goods[2:], 2), 1) for day in range(1, 11) for _ in range(20)]
    orders += [(9, ["tea", "mug"], 1)] * 200
    orders += [(10, ["tea", "cap", *rng.sample(goods[2:], rng.randrange(2))], rng.randint(1, 2)) for _ in range(200)]
    lines = [
        f"2026-03-{day:02} 09:00:00,u{n},purchase,{product},o{n},,{quantity},2\n"
        for n, (day, products, quantity) in enumerate(orders)
        for product in products
    ]
    shop.write("events/orders.csv", HEADER + "".join(lines))
    both()
    assert ("mug", "tea") not in pair_counts(shop) and pair_counts(shop)["cap", "tea"] == 200
    assert "200" in notes(shop.night()) and "2026-03-09" in notes(shop.night())
