import gzip
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from itertools import combinations

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import read_table
from bundling_tasks.inputs import ingest, parse, source
from tests.inputs import samples
from tests.inputs.reading import read
from tests.shops import CATALOG, HEADER, SPARK, Folder, notes

pytestmark = pytest.mark.heavy
START = datetime(2026, 3, 9, 22, tzinfo=UTC)
PARENT = {"cap-s": "cap", "cap-l": "cap"}
visit = st.lists(
    st.tuples(
        st.sampled_from([0, 1, 600, 1799, 1800, 1801, 7200]),
        st.sampled_from(["view", "view", "purchase", "purchase", "cart", "refund", "scroll"]),
        st.sampled_from(["tea", "mug", "jam", "007", "7", "NA", "cap", "cap-s", "cap-l", "gone"]),
        st.sampled_from(["", "(not set)", "a", "b"]),
        st.sampled_from(["", "1", "1", "0", "-1"]),
    ),
    min_size=4,
    max_size=12,
)


def brute_force(rows):
    seen, by_user, fate = set(), defaultdict(list), Counter()
    for time, user, kind, product, order, quantity in sorted(rows):
        order = order if order not in ("", "(not set)") else None
        kind = "refund" if (kind, quantity) == ("purchase", "-1") else kind
        key = (order, product) if kind == "purchase" and order else (time, user, kind, product, order)
        if kind == "scroll" or (kind == "purchase" and quantity == "0"):
            continue
        fate["duplicates" if key in seen else "kept"] += 1
        if key not in seen:
            by_user[user].append((time, kind, PARENT.get(product, product)))
        seen.add(key)
    sessions = []
    for user, events in by_user.items():
        for n, event in enumerate(events):
            if n == 0 or event[0] - events[n - 1][0] >= timedelta(minutes=30):
                sessions.append((user, []))
            sessions[-1][1].append(event)
    return sessions, fate


@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(visit, min_size=25, max_size=40))
def test_sessions_baskets_and_pairs_equal_brute_force(tmp_path_factory, visits):
    rows = []
    for user, events in enumerate(visits):
        time = START
        for gap, kind, product, order, quantity in events:
            time += timedelta(seconds=gap)
            rows.append((time, f"u{user}", kind, product, f"{order}{user}" if len(order) == 1 else order, quantity))
    shop = Folder(tmp_path_factory.mktemp("brute")).configure()
    shop.write("catalog.csv", CATALOG)
    for part in range(2):
        shop.write(
            f"events/{part}.csv",
            HEADER + "".join(f"{t.isoformat()},{u},{k},{p},{o},,{q},\n" for t, u, k, p, o, q in rows[part::2]),
        )
    night = shop.run("pairs", checks=False)

    sessions, fate = brute_force(rows)
    found = shop.export("sessions")[["user_id", "started_at", "ended_at", "events"]]
    assert sorted(map(tuple, found.values)) == sorted((user, e[0][0], e[-1][0], len(e)) for user, e in sessions)
    bought = [{p for _, kind, p in events if kind == "purchase"} for _, events in sessions]
    viewed = [{p for _, kind, p in events if kind == "view"} for _, events in sessions]
    assert shop.baskets("purchase") == sorted(sorted(basket) for basket in bought if basket)
    assert shop.baskets("search") == sorted(sorted(v - b) for v, b in zip(viewed, bought, strict=True) if v - b)
    pairs = Counter(pair for basket in bought for pair in combinations(sorted(basket), 2))
    assert {(a, b): n for a, b, n in shop.export("pairs").values} == pairs
    assert [night.facts("sessionize")[name] for name in ("kept", "duplicates")] == [fate["kept"], fate["duplicates"]]


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    shop = Folder(tmp_path_factory.mktemp("faults")).configure("[window]\ndays = 30", timezone="Europe/Berlin")
    shop.write("catalog.csv", CATALOG)
    crawl = "".join(f"{1773100000 + n},crawler,view,p{n},,,,\n" for n in range(2500))
    patient = "".join(f"{1772900000 + 1200 * n},patient,view,tea,,,,\n" for n in range(80))
    keen = "".join(f"{1773100000 + n},keen,view,p{n},,,,\n" for n in range(1365))
    orders = "".join(
        f"1773100000,{user},purchase,p{n},{user},,1,\n"
        for user, size in (("wholesale", 3000), ("family", 202))
        for n in range(size)
    )
    shop.write("events/heavy.csv", HEADER + crawl + patient + keen + orders)
    shop.write(
        "events/light.csv",
        HEADER
        + """2026-03-09 23:50:00,midnight,view,tea,,,,
2026-03-10 00:10:00,midnight,view,mug,,,,
2026-03-10 09:00:00,,purchase,tea,g1,,1,
2026-03-10 09:00:00,,purchase,jam,g1,,1,
2026-03-10 09:00:00,,purchase,bun,g2,,1,
2026-03-10 09:00:00,,view,bun,,,,
2026-03-10 09:00:01,,view,jam,,,,
2026-01-02 09:00:00,resent,purchase,tea,old,,1,
2026-03-10 09:00:00,resent,purchase,tea,old,,1,
2026-03-10 09:00:00,twice,view,tea,,e1,,
2026-03-10 12:00:00,twice,view,tea,,e1,,
2026-03-10 23:59:59,late,view,tea,,,,
2026-03-11 00:00:00,late,view,mug,,,,
soon,bad,view,tea,,,,
""",
    )
    shop.run("pairs", checks=False)
    return shop


def test_each_fault_that_shops_meet_gives_the_right_sessions(faults):
    sessions = faults.export("sessions")
    assert sessions.dropna().groupby("user_id").events.agg(list).to_dict() == {
        "midnight": [2], "twice": [1], "late": [1], "keen": [1365], "family": [202],
    }  # fmt: skip
    assert sorted(sessions.events[sessions.user_id.isna()]) == [1, 1, 1, 2]


def test_crawlers_and_wholesale_orders_are_set_aside_and_counted(faults):
    assert set(faults.export("set_aside").user_id) == {"crawler", "patient", "wholesale"}
    assert faults.export("pairs").baskets.sum() == 202 * 201 // 2 + 1
    assert "3 sessions look like crawlers" in notes(faults.night())


def test_unknown_products_are_reported_and_kept_out_of_the_vocabulary(faults):
    demand = faults.night().read(tables.DEMAND)
    assert set(demand.product_id[demand.in_vocabulary]) == {"tea", "mug", "jam", "bun"}
    assert len(faults.export("unknown_products")) == 1365
    assert "1,365 products in the events are missing from the catalogue" in notes(faults.night())


def test_a_reject_has_its_file_and_reason(faults):
    assert faults.export("rejects")[["file", "reason"]].values.tolist() == [
        [str(faults.path / "events/light.csv"), "event_time is not a time: soon"]
    ]


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2025-10-26", 25)])
def test_a_day_is_as_long_as_the_shops_clocks_make_it(shop, day, hours):
    noon = datetime.fromisoformat(f"{day}T12:30:00Z")
    shop.write(
        "events/e.csv",
        HEADER + "".join(f"{(noon + timedelta(hours=n)).isoformat()},u,view,tea,,,,\n" for n in range(-30, 30)),
    )
    shop.configure("[window]\ndays = 1", timezone="Europe/Berlin").run("sessionize", day, checks=False)
    assert len(shop.export("sessions", day)) == hours


def test_late_corrected_and_removed_files_leave_no_stale_rows(shop):
    def order(day, *products):
        return HEADER + "".join(f"2026-03-{day}T09:00:00Z,u,purchase,{product},o{day},,1,\n" for product in products)

    def run():
        night = shop.run("sessionize", checks=False)
        return shop.baskets("purchase"), {file["uri"][-6:]: file["folder"] for file in night.facts("ingest")["files"]}

    shop.write("events/10.csv", order(10, "tea", "mug"))
    shop.write("events/09.csv", order("09", "tea", "jam"))
    removed = shop.write("events/08.csv", order("08", "bun"))
    _, before = run()
    shop.write("events/05.csv", "Quantity;product_id;order_id;user_id;event_time\n1;NA;o5;u;2026-03-05\n")
    shop.write("events/09.csv", order("09", "tea", "bun"))
    removed.unlink()
    baskets, after = run()
    assert baskets == [["NA"], ["bun", "tea"], ["mug", "tea"]]
    assert after["10.csv"] == before["10.csv"], "an unchanged file is not parsed again"


def test_ingest_commits_batch_by_batch_and_checks_the_rest_of_a_sampled_file(shop, monkeypatch):
    shop.add(SPARK)
    monkeypatch.setattr(ingest, "BATCH_FILES", 9)
    monkeypatch.setitem(parse.SAMPLE_ABOVE, "local", 0)
    monkeypatch.setattr(source, "SAMPLE_BYTES", 200)
    start = HEADER + "2026-03-10T09:00:00Z,u,view,tea,,,,\n" * 20
    ends = {
        "clean": "2026-03-10T09:00:00Z,u,purchase,thé,o,,1,2.5",
        "date": "10 March 2026,u,view,tea,,,,",
        "number": "2026-03-10T09:00:00Z,u,purchase,tea,o,,1,$2.50",
        "space": "2026-03-10T09:00:00Z,u,view, tea,,,,",
        "break": '2026-03-10T09:00:00Z,u,view,tea,,"e\n1",,',
        "cells": "2026-03-10T09:00:00Z,u,view,tea,,,,,extra",
        "rounded": "2026-03-10T09:00:00Z,u,view,9.0072E+16,,,,",
        "floated": "2026-03-10T09:00:00Z,u,purchase,tea,7.0,,,",
    }
    paths = {name: shop.write(f"events/a-{name}.csv", f"{start}{end}\n") for name, end in ends.items()}
    paths["parquet"] = shop.write("events/a.parquet", samples.NATIVE["ga4.parquet"])
    cut = shop.write(
        "events/z.csv.gz",
        gzip.compress((start + "".join(f"1773100000,u{n},view,tea,,,,\n" for n in range(9000))).encode())[:-20],
    )
    surveyed = []
    monkeypatch.setattr(parse, "survey", lambda file, *rest: surveyed.append(file.uri) or source.survey(file, *rest))
    with pytest.raises(BundlingError, match=r"z\.csv\.gz.*truncated"):
        shop.run("ingest")
    assert set(surveyed) == {str(path) for name, path in paths.items() if name not in ("clean", "parquet")} | {str(cut)}
    cut.unlink(), surveyed.clear()
    monkeypatch.setattr(parse, "survey_start", None)  # the first batch is not read again
    night = shop.run("ingest", "2026-03-14")
    columns = ["status", "product_id", "order_id", "price"]
    for file in night.facts("ingest")["files"]:
        stored = read_table(f"{night.root}/{file['folder']}", columns).to_pylist()
        assert sorted(stored, key=str) == sorted(read(file["uri"]).select(columns).to_pylist(), key=str), file["uri"]
    assert len(night.facts("ingest")["files"]) == 9 and not surveyed


def test_ga4_runs_with_no_catalogue_and_names_the_setting_for_its_ids(shop):
    def event(n, name, prefix):
        items = [
            {"item_id": f"{prefix}{k}", "item_name": f"Item {k}", "item_category": "Home/Wear/Hats/", "price": 2.0}
            for k in (1, 2)
        ]
        return {
            "event_timestamp": 1773100000_000000 + n,
            "event_name": name,
            "user_pseudo_id": f"{name}{n}",
            "items": items,
        }

    shop.write(
        "events/ga4.json",
        samples.lines(*(event(n, *kind) for n in range(12) for kind in (("view_item", "V"), ("purchase", "")))),
    )
    assert 'input.product_key = "name"' in notes(shop.configure(catalog=None).run("pairs", "2026-03-09", checks=False))
    night = shop.configure(catalog=None, product_key="name").run("catalog", "2026-03-09")
    assert night.read(tables.PRODUCTS)[["product_id", "department", "aisle", "price"]].values.tolist() == [
        ["Item 1", "Wear", "Hats", 2.0],
        ["Item 2", "Wear", "Hats", 2.0],
    ]
