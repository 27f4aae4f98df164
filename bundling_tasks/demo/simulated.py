"""A simulated shop: seeded views, purchases and bundle exposures, with planted truth.

Products come in families of substitutes, which are browsed together. Each family has a partner family
in another category, and each product a partner in it, which is bought with it. A shopper takes a bundle
if the add-on is worth its price to them and is within their budget. Its worth follows from their taste and from those
two ties, with slopes that differ by aisle.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from scipy import special

from bundling_tasks.demo import names

FAMILY = 6
TASTE, BUDGET = 0.9, 30.0  # the SD of the log of a product's worth to shoppers, and what a typical one can spare
LAST_DAY = date(2026, 3, 10)
CONFIG = """# A simulated shop. None of its products, shoppers or results are real.

[input]
events = "events"
catalog = "catalog.csv"
exposures = "exposures"
"""


@dataclass(frozen=True)
class Size:
    products: int = 3000
    aisles: int = 18
    categories: int = 54
    sessions: int = 60_000
    days: int = 56
    focals: int = 600
    viewers: int = 150_000  # of bundles on test
    longest_search: int = 150
    holdout: float = 0.0  # the share of shoppers who see none of those bundles


DEMO = Size(viewers=400_000, holdout=0.25)
PAPER = Size(500_000, 42, 912, 947_955, 182, 4500, 356_000, 1365)


class Shop:
    def __init__(self, size: Size, seed: int = 0) -> None:
        self.size, self.seed = size, seed
        rng = np.random.default_rng(seed)
        families = size.products // FAMILY // 2 * 2
        # Aisles are dealt across the departments, so that a small shop has all of them.
        aisles = sorted(
            (n, d, aisle, nouns.split())
            for d, group in names.AISLES.items()
            for n, (aisle, nouns) in enumerate(group.items())
        )
        self.aisle_names = np.array([aisle for _, _, aisle, _ in aisles[: size.aisles]])
        category_aisle = np.arange(size.categories) % size.aisles
        titles = [
            f"{names.RANGES[n // 3 % len(names.RANGES)]} {aisles[a][3][n % 3]}"
            for a, n in zip(category_aisle, np.arange(size.categories) // size.aisles, strict=True)
        ]
        # Families 2n and 2n + 1 are partners. Each category pairs with one or two others.
        first = rng.integers(size.categories, size=families // 2)
        order = rng.permutation(size.categories)
        second = order[(np.argsort(order)[first] + rng.integers(1, 3, len(first))) % size.categories]
        self.family_category = np.c_[first, second].ravel()
        self.by_category = np.argsort(self.family_category, kind="stable")
        weight = (np.arange(families) + 100.0) ** -1.5
        self.popularity = np.cumsum(weight / weight.sum())
        self.category_popularity = np.cumsum(weight[self.by_category])

        product = np.arange(families * FAMILY)
        family = product // FAMILY
        category = self.family_category[family]
        self.aisle = category_aisle[category]
        self.ids = pa.array([f"P{n:06d}" for n in rng.permutation(len(product))])
        self.price = (rng.lognormal(1.5, 0.6, families)[family] * rng.lognormal(0, 0.15, len(product))).round(2) + 0.5
        brand = rng.choice(names.BRANDS, len(product))
        style = rng.choice(names.STYLES, families)[family]
        self.catalog = pd.DataFrame(
            {
                "product_id": self.ids.to_pandas(),
                "name": [
                    f"{b} {s} {titles[c].split()[1]} No. {n % 997 + 1}"
                    for b, s, c, n in zip(brand, style, category, product, strict=True)
                ],
                "department": np.array([department for _, department, _, _ in aisles])[self.aisle],
                "aisle": self.aisle_names[self.aisle],
                "category": np.array(titles)[category],
                "price": self.price.round(2),
                "cost": (self.price * rng.uniform(0.5, 0.85, len(product))).round(2),
                "brand": brand,
                "rating": (5 - rng.exponential(0.3, len(product))).clip(1).round(1),
                "in_stock": rng.random(len(product)) > 0.02,
            }
        )
        self.slopes = pd.DataFrame(
            {
                "intercept": rng.normal(-1.75, 0.12, size.aisles),
                "complementarity": rng.normal(0.16, 0.15, size.aisles),
                "substitutability": rng.normal(0.08, 0.08, size.aisles),
            },
            self.aisle_names,
        )

    @staticmethod
    def partner(product: np.ndarray) -> np.ndarray:
        return (product // FAMILY ^ 1) * FAMILY + product % FAMILY

    def _log_willingness(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """The log of what the add-on is worth to a typical shopper, over its price."""
        same_family, partner_family = (addon // FAMILY == other // FAMILY for other in (focal, self.partner(focal)))
        complement = np.where(addon == self.partner(focal), 1.0, np.where(partner_family | same_family, 0.7, -1.4))
        substitute = np.where(same_family, 1.7, -0.6)
        intercept, on_complement, on_substitute = self.slopes.to_numpy()[self.aisle[focal]].T
        quirk = (pd.util.hash_array(focal * len(self.ids) + addon) % 1000 / 1000 - 0.5) / 5
        return intercept + on_complement * complement + on_substitute * substitute + quirk

    def cart_probability(self, focal: np.ndarray, addon: np.ndarray, discount: np.ndarray | float = 0.1) -> np.ndarray:
        """The truth, for products by their row in the catalogue: the share of shoppers who want it and can pay."""
        wants = special.ndtr((self._log_willingness(focal, addon) - np.log1p(-discount)) / TASTE)
        return wants * special.ndtr(np.log(BUDGET / (self.price[addon] * (1 - discount))))

    def _families(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return np.searchsorted(self.popularity, rng.random(count) * self.popularity[-1])

    def _in_category_of(self, rng: np.random.Generator, family: np.ndarray) -> np.ndarray:
        edges = np.searchsorted(self.family_category[self.by_category], np.arange(self.size.categories + 1))
        total = np.r_[0, self.category_popularity][edges]
        category = self.family_category[family]
        place = np.searchsorted(self.category_popularity, rng.uniform(total[category], total[category + 1]))
        return self.by_category[np.minimum(place, len(self.by_category) - 1)]

    def _member(self, rng: np.random.Generator, family: np.ndarray) -> np.ndarray:
        return family * FAMILY + rng.integers(FAMILY, size=len(family))

    def _users(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.integers(int(self.size.sessions * 0.75), size=count)

    def events(self, day: date) -> pa.Table:
        """One day's raw events, in order of time."""
        rng = np.random.default_rng([self.seed, day.toordinal()])
        sessions = self.size.sessions // self.size.days
        browses = rng.random(sessions) < 0.62
        viewed = np.where(
            browses, np.ceil(rng.lognormal(2.4, 1.25, sessions)).clip(1, self.size.longest_search), 0
        ).astype(int)
        buys = (rng.random(sessions) < 0.86) | ~browses
        wanted = np.where(buys, np.round(rng.lognormal(0.5, 0.85, sessions)).clip(1, 130), 0).astype(int)

        # A visit is one or more errands. Each has a family in mind, and its views stay near that family.
        errands = np.maximum(wanted, 1 + viewed // 25)
        first_errand = np.cumsum(errands) - errands
        family = self._families(rng, errands.sum())
        view_session = np.repeat(np.arange(sessions), viewed)
        near = family[first_errand[view_session] + rng.integers(np.minimum(errands, 1 + viewed // 12)[view_session])]
        strays = rng.random(len(near))
        near = np.select(
            [strays < 0.4, strays < 0.9], [near, self._in_category_of(rng, near)], self._families(rng, len(near))
        )
        views = self._member(rng, near)

        buy_session = np.repeat(np.arange(sessions), wanted)
        errand = first_errand[buy_session] + np.arange(len(buy_session)) - (np.cumsum(wanted) - wanted)[buy_session]
        bought = self._member(rng, family[errand])
        takes = rng.random(len(bought))
        extra = np.where(takes < 0.25, self.partner(bought), self._member(rng, self.partner(bought) // FAMILY))
        bought, buy_session = np.r_[bought, extra[takes < 0.5]], np.r_[buy_session, buy_session[takes < 0.5]]
        opened = rng.random(len(bought)) < 0.2  # most purchases are made from a list, with no product page
        views, view_session = np.r_[views, bought[opened]], np.r_[view_session, buy_session[opened]]

        start = rng.uniform(6 * 3600, 22 * 3600, sessions)
        length = 60 + 4.0 * viewed
        session = np.r_[view_session, buy_session, buy_session]
        kind = np.repeat([0, 1, 2], [len(views), len(bought), len(bought)])
        seconds = start[session] + length[session] * np.where(kind == 2, 1, rng.random(len(session)))
        order = np.argsort(seconds, kind="stable")
        session, kind, product = session[order], kind[order], np.r_[views, bought, bought][order]
        return pa.table(
            {
                "event_time": times(day, seconds[order]),
                "user_id": self._users(rng, sessions)[session],
                "event_type": pa.array(["view", "cart", "purchase"]).take(kind),
                "product_id": self.ids.take(product),
                "order_id": pa.array(day.toordinal() * 10**6 + session, mask=kind != 2),
                "quantity": pa.array(np.ones(len(kind), int), mask=kind != 2),
                "price": pa.array(self.price[product].round(2), mask=kind != 2),
            }
        )

    def own_test(self) -> pd.DataFrame:
        """Who saw which bundle in a four-arm test that the shop ran by itself."""
        rng = np.random.default_rng([self.seed, 1])
        focals = np.arange(self.size.focals)
        cousin = self.partner(focals) // FAMILY * FAMILY + (focals + 1) % FAMILY
        stranger = self._member(rng, self._families(rng, len(focals)))
        sibling = focals // FAMILY * FAMILY + (focals + 1) % FAMILY
        addons = np.c_[self.partner(focals), cousin, np.where(stranger == focals, sibling, stranger), sibling]
        shown = pd.DataFrame(
            {"user_id": self._users(rng, self.size.viewers), "focal": rng.choice(focals, self.size.viewers)}
        )
        shown = shown.drop_duplicates()
        arm = rng.integers(4, size=len(shown))
        return shown.assign(addon=addons[shown.focal, arm], arm=np.array(["CP", "CC", "DC", "VR"])[arm], discount=0.1)

    def exposures(self, shown: pd.DataFrame, first_day: date, days: int) -> pa.Table:
        """What shoppers did with `shown`: rows of user_id, focal and addon (catalogue rows), arm and discount."""
        rng = np.random.default_rng([self.seed, 2])
        focal, addon, paid = shown.focal.to_numpy(), shown.addon.to_numpy(), 1 - shown.discount.to_numpy()
        shopper, shoppers = pd.factorize(shown.user_id)
        generosity, means = rng.standard_normal((2, len(shoppers)))[:, shopper]
        worth = np.exp(
            self._log_willingness(focal, addon) + TASTE * (0.6 * generosity + 0.8 * rng.standard_normal(len(shown)))
        )
        carts = (worth > paid) & (BUDGET * np.exp(means) > self.price[addon] * paid)
        luck, seconds = rng.random(len(shown)), rng.uniform(0, days * 86400 - 300, len(shown))
        steps = {"view": luck < 1, "click": worth > 0.8 * paid, "cart": carts, "purchase": carts & (luck < 0.2)}
        is_held_out = (rng.random(len(shoppers)) < self.size.holdout)[shopper]
        steps = {action: did & ~is_held_out for action, did in steps.items()} | {"holdout": is_held_out}
        tables = []
        for step, (action, did) in enumerate(steps.items()):
            rows = shown[did]
            columns = {
                "event_time": times(first_day, seconds[did] + 60 * step),
                "user_id": rows.user_id.to_numpy(),
                "focal_id": self.ids.take(rows.focal.to_numpy()),
                "addon_id": self.ids.take(rows.addon.to_numpy()),
                "action": pa.repeat(action, len(rows)),
            }
            tables.append(pa.table(columns | {"arm": rows.arm.to_numpy(), "discount": rows.discount.to_numpy()}))
        return pa.concat_tables(filter(len, tables)).sort_by("event_time")

    def write_day(self, folder: Path, day: date, exposures: pa.Table | None = None) -> None:
        """With the orders of the bundles that were bought that day, if there are `exposures`."""
        events = self.events(day)
        if exposures is not None:
            sold = exposures.filter(pc.field("action") == "purchase").to_pandas()
            sold = sold[sold.event_time.dt.date == day]
            sold = sold.assign(
                event_type="purchase", order_id=(day.toordinal() + 1) * 10**6 - 1 - sold.index, quantity=1
            )
            lines = pd.concat(
                [sold.assign(product_id=sold.focal_id, discount=0), sold.assign(product_id=sold.addon_id)]
            )
            price = lines.product_id.map(self.catalog.set_index("product_id").price) * (1 - lines.discount)
            lines = lines.assign(price=price.round(2), user_id=lines.user_id.astype(int))
            orders = pa.Table.from_pandas(lines, events.schema, preserve_index=False)
            events = pa.concat_tables([events, orders]).sort_by("event_time")
        write_csv(events, folder / "events" / f"{day}.csv")

    def write(self, folder: Path, last_day: date = LAST_DAY) -> date:
        (folder / "exposures").mkdir(parents=True, exist_ok=True)
        exposures = None
        if self.size.viewers:
            days = self.size.days // 3
            exposures = self.exposures(self.own_test(), last_day - timedelta(days=days - 1), days)
            write_csv(exposures, folder / "exposures" / "test.csv")
        for back in range(self.size.days):
            self.write_day(folder, last_day - timedelta(days=back), exposures)
        self.catalog.to_csv(folder / "catalog.csv", index=False)
        (folder / "bundling.toml").write_text(CONFIG)
        return last_day


def times(day: date, seconds: np.ndarray) -> pa.Array:
    return pa.array(np.datetime64(day, "ms") + (seconds * 1000).astype("timedelta64[ms]"), pa.timestamp("ms", "UTC"))


def write_csv(table: pa.Table, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
