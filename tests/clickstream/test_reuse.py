"""Sessions that are taken over from an earlier output equal those of a full rebuild, whatever has changed since."""

import logging
import random
import shutil
from datetime import UTC, datetime, timedelta

import pytest

from bundling_tasks.clickstream import reuse, sessions
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Output, read_table
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.pipeline.forgetting import forget
from tests.shops import SPARK

pytestmark = pytest.mark.heavy
HEADER = "event_time,anonymous_id,user_id,event_name,product_id,order_id,event_id,quantity,price\n"
COMMON = [f"g{n}" for n in range(20)]
RARE = [f"r{n}" for n in range(4)]
DAYS, WINDOW = 14, 10
SHOPPERS = 250


class Trade:
    """A shop's files, and the things that happen to them. Each of `CHANGES` is a method."""

    def __init__(self, shop, seed, engine=""):
        self.shop, self.draw, self.engine = shop, random.Random(seed), engine
        self.day, self.gap = LAST_DAY - timedelta(days=2), 30
        self.files, self.sales, self.parents, self.fees = {}, [], {}, set()
        for back in range(DAYS):
            day = LAST_DAY - timedelta(days=back)
            self.files[str(day)] = [row for _ in range(20) for row in self.visit(day)]
        second = self.some_time(LAST_DAY - timedelta(days=5))
        self.add([[second, "early", "", "purchase", each, "k", "", 1, 30] for each in ("kit", "r3")])
        self.written = {}

    def some_time(self, day=None):
        day = day or self.day - timedelta(days=self.draw.randrange(WINDOW))
        midnight = int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())
        return midnight + self.draw.choice([0, 3600, 84600, 86000])

    def visit(self, day=None):
        draw, second, rows = self.draw, self.some_time(day), []
        browser = draw.choice([""] + [f"u{draw.randrange(SHOPPERS)}"] * 6)
        account = f"a{draw.randrange(40)}" if browser and draw.random() < 0.1 else ""
        order = f"o{draw.randrange(10**6)}"
        for _ in range(draw.randint(1, 6)):
            second += draw.choice([0, 1, 600, 1799, 1800])
            kind = draw.choice(["view", "view", "cart", "purchase", "purchase", "purchase", "refund", "login"])
            product = draw.choice(RARE if draw.random() < 0.03 else COMMON)
            row = [second, browser, account, kind, product, draw.choice([order] * 5 + [""]) * (kind != "view")]
            row += [draw.choice(["", "", f"e{draw.randrange(3)}"]), draw.choice([1, 2]), draw.choice(["", 0, 2.35, 5])]
            rows += [row] * draw.choice([1, 1, 1, 2])
        return rows

    def some_rows(self, count, kind=None):
        rows = [row for rows in self.files.values() for row in rows if kind in (None, row[3])]
        return self.draw.sample(rows, count)

    def add(self, rows):
        self.files[f"late-{self.draw.randrange(10**6)}"] = rows

    def next_night(self):
        self.day = min(self.day + timedelta(days=1), LAST_DAY)

    def backfill(self):
        self.day -= timedelta(days=1)

    def late_file(self):
        again = [[row[0] + self.draw.choice([0, 900, -86400]), *row[1:]] for row in self.some_rows(12)]
        self.add(self.visit() + self.visit() + again)

    def changed_file(self):
        name = self.draw.choice([name for name in self.files if name[0].isdigit()])
        self.files[name] = self.files[name][5:] + self.visit()

    def deleted_file(self):
        """The newest, which undoes the change that brought it."""
        self.files.popitem()

    def logins(self):
        browsers = [row[1] for row in self.some_rows(8) if row[1]]
        self.add([[self.some_time(), each, f"a{self.draw.randrange(40)}", "login", *[""] * 5] for each in browsers])

    def orders_sent_again(self):
        rows = []
        for second, _, _, *line in self.some_rows(12, "purchase"):
            other = self.draw.choice(["", f"u{self.draw.randrange(SHOPPERS)}"])
            rows.append([second + 86400 * self.draw.choice([-WINDOW, -2, 0, 2]), other, "", *line])
        self.add(rows)

    def till_and_trader(self):
        second, rows = self.some_time(), []
        for row, has_a_habit in zip(self.some_rows(2, "purchase"), (False, True), strict=True):
            for n in range(60):
                product = COMMON[0 if has_a_habit else n % len(COMMON)]
                rows.append([second + n, row[1] or "desk", "", "purchase", product, f"t{second}-{len(rows)}", "", 1, 5])
        self.add(rows)

    def burst(self):
        second = self.some_time()
        buyers = [self.draw.choice(["", f"script{n}"]) for n in range(130)]
        self.add([
            [second, buyer, "", "purchase", product, f"b{second}-{n}", "", 1, 5]
            for n, buyer in enumerate(buyers) for product in ("x", "y")
        ])  # fmt: skip

    def burst_thinned(self):
        """So many other orders hold the same products that it is a promotion after all."""
        for second in {row[0] for rows in self.files.values() for row in rows if row[4] == "x"}:
            self.add([
                [second, "", "", "purchase", product, f"p{second}-{n}", "", 2 + n, 5]
                for n in range(20) for product in ("x", "y")
            ])  # fmt: skip

    def bundle_sales(self):
        bought = self.some_rows(10, "purchase")
        self.sales = [f"{row[0]},{row[1]},g1,{row[4]},purchase\n" for row in bought if row[1]]

    def variants(self):
        self.parents = {"r0": "r1", "r2": "g0"}

    def fee(self):
        self.fees = {"r1"}

    def kit(self):
        """Free lines show what a kit holds, and that changes the basket of whoever once paid for both."""
        second, lines = self.some_time(), (("kit", 30), ("r3", 0), ("g9", 0))
        self.add([
            [second, f"k{n}", "", "purchase", product, f"k{n}", "", 1, price] for n in range(9) for product, price in lines
        ])  # fmt: skip

    def untimed_orders(self):
        lines = [f"n{n // 2},u{n // 4},{self.draw.choice(COMMON)}\n" for n in range(12)]
        self.shop.write("events/untimed.csv", "order_id,user_id,product_id\n" + "".join(lines))

    def setting(self):
        self.gap += 1

    def forgotten_shopper(self):
        forget(self.shop.night().config, next(row[2] for row in self.some_rows(200, "purchase") if row[2]))

    def run(self):
        texts = {f"events/{name}.csv": HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows) for name, rows in self.files.items()}  # fmt: skip
        texts["exposures.csv"] = "event_time,user_id,focal_id,addon_id,action\n1773000000,u0,g1,g2,view\n" + "".join(self.sales)  # fmt: skip
        texts["catalog.csv"] = "product_id,name,price,parent_id\n" + "".join(
            f"{each},{'Postage' if each in self.fees else each},5,{self.parents.get(each, '')}\n"
            for each in (*COMMON, *RARE, "kit", "x", "y")
        )
        for name in self.written.keys() - texts.keys():
            (self.shop.path / name).unlink()
        for name, text in texts.items():
            if text != self.written.get(name):
                self.shop.write(name, text)
        self.written = texts
        settings = f"[window]\ndays = {WINDOW}\n[sessions]\ngap_minutes = {self.gap}\n{self.engine}"
        return self.shop.configure(settings, exposures="exposures.csv").run("sessionize", self.day, checks=False)


# A change that follows another in one of these may undo it or act on it.
REUSING = [
    ("next_night",),
    ("untimed_orders", "backfill"),
    ("late_file", "deleted_file"),
    ("changed_file",),
    ("logins", "deleted_file"),
    ("orders_sent_again", "next_night", "deleted_file"),
    ("till_and_trader", "deleted_file"),
    ("burst", "bundle_sales", "burst_thinned"),
    ("variants", "fee", "kit"),
]


def result(folder, manifest):
    found = {part: manifest[part] for part in ("rows", "facts", "notes")}
    return found | {name: sorted(read_table(f"{folder}/{name}").to_pylist(), key=repr) for name in manifest["rows"]}


@pytest.fixture
def checked(tmp_path, monkeypatch, caplog):
    """Runs a night, holds it equal to a full rebuild, and says how many of its sessions were taken over."""
    caplog.set_level(logging.INFO, reuse.log.name)

    def run(trade, change=""):
        caplog.clear()
        night = trade.run()
        taken_over = sum(record.args[0] for record in caplog.records if record.name == reuse.log.name)
        full = Output(str(tmp_path / "full"))
        shutil.rmtree(full.folder, ignore_errors=True)
        with monkeypatch.context() as patch:
            patch.setattr(reuse, "take_over", lambda *_: False)
            sessions.run(night, full)
        stored = night.committed("sessionize")
        assert result(f"{night.folder}/sessionize/{stored['token']}", stored) == result(full.folder, vars(full)), change
        return taken_over

    return run


@pytest.mark.parametrize("seed", [0])
def test_any_changes_in_any_order_give_the_sessions_of_a_full_rebuild(shop, checked, monkeypatch, seed):
    monkeypatch.setattr(reuse, "MOST_CHANGED", 0.9)  # so small a shop is soon half changed
    trade, seen = Trade(shop, seed), set()
    assert checked(trade) == 0
    for changes in trade.draw.sample(REUSING, len(REUSING)):
        for change in changes:
            getattr(trade, change)()
            assert checked(trade, change) > 50, change
            seen |= set(shop.night(trade.day).committed("sessionize")["notes"])
    assert all(habit in " ".join(seen) for habit in ("a till", "a burst", "no time", "our own bundles"))


@pytest.mark.parametrize("change", ["setting", "forgotten_shopper"])
def test_nothing_is_reused_across_a_setting_or_a_forgotten_shopper(shop, checked, change):
    trade = Trade(shop, seed=1)
    trade.run()
    getattr(trade, change)()
    trade.next_night()
    assert checked(trade) == 0
    trade.next_night()
    assert checked(trade) > 100


@pytest.mark.parametrize("lost", ["ingest/batches", "nights/*/sessionize"])
def test_nothing_is_reused_once_what_an_output_rests_on_is_gone(shop, checked, lost):
    trade = Trade(shop, seed=2)
    trade.run()
    for folder in (shop.path / "lake").glob(f"{lost}/*"):
        shutil.rmtree(folder)
    trade.changed_file()
    trade.next_night()
    assert checked(trade) == 0


def test_spark_takes_over_from_duckdb(shop, checked, monkeypatch):
    monkeypatch.setattr(reuse, "MOST_CHANGED", 0.9)
    trade = Trade(shop, seed=3)
    trade.burst()
    assert trade.run().has(tables.BURST_SESSIONS)
    for change in ("next_night", "logins", "orders_sent_again", "till_and_trader", "bundle_sales", "variants"):
        getattr(trade, change)()
    trade.engine = SPARK
    assert checked(trade) > 50
