"""Simulated shoppers with tastes, budgets and a response to price, so that any policy's true profit is known.

Nothing here comes from the aisle model. A shopper opens one product's page, and buys it if it is worth its price to
them. That may bring a need for something from other categories, where they buy the best deal that they come across,
if they remember to look. A bundle puts one product in front of them, at a discount. So its buyer may have wanted it
anyway, may give up a like product for it, or may then run out of money for something else.

A shopper may also take more units of the product that they came for. Each is worth less than the one before, and may
only replace one that they would have bought later. `promotions.py` has what sets and multi-buys do to all this.
"""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.demo import names
from bundling_tasks.demo.simulated import FAMILY, LAST_DAY, times, write_csv

NOTHING = -1  # in place of an add-on or a purchase
MOST_UNITS = 12  # that any shopper would take


@dataclass(frozen=True)
class Character:
    shoppers: int
    price: float  # of a typical product
    margins: tuple[float, float]  # the least and the most, as shares of the price
    needs: tuple[float, float]  # the same for the chance that a purchase brings a need for a partner category
    recall: float  # the chance of looking for what one needs unprompted, and about that of seeing any one product
    notice: float  # the chance of noticing a bundle with no discount
    taste: float  # the SD of the log of what a product is worth to different shoppers; less makes price count for more
    budget: float  # for a visit, in typical prices
    refunds: float  # share of lines
    visits: int = 2500  # a day
    categories: int = 20
    drift: float = 0.0  # how far what suits what turns in a day, in radians; after a quarter turn it is all new
    rivals: bool = False  # each category has another that meets the same need, and a bundle's add-on replaces that too
    uncosted: float = 0.0  # the share of products whose cost the catalogue lacks
    put_off: float = 0.0  # the chance that a shopper who notices a bundle they have no need of gives up the whole order
    pull: float = 1.0  # what each point off adds to the chance of noticing a bundle
    tiring: tuple[float, float] = (0.1, 1.0)  # the least and the most that a product's log worth falls with each unit
    stored: tuple[float, float] = (0.15, 0.6)  # the same for the share of extra units that replace a later purchase


GROCER = Character(40_000, 4.0, (0.2, 0.45), (0.3, 0.8), recall=0.9, notice=0.5, taste=0.25, budget=6, refunds=0.01)
HOMEWARE = Character(
    300_000, 30.0, (0.35, 0.65), (0.1, 0.4), recall=0.4, notice=0.25, taste=0.45, budget=4, refunds=0.1,
    tiring=(0.3, 2.5), stored=(0.0, 0.4),
)  # fmt: skip
# About 40 viewers for each bundle of a four-week test, and under one add-to-cart in a hundred views, as in the paper.
HARSH = Character(
    40_000, 12.0, (0.25, 0.55), (0.2, 0.6), recall=0.6, notice=0.12, taste=0.35, budget=5, refunds=0.05, visits=900,
    drift=0.006, rivals=True, uncosted=0.3, put_off=0.02, pull=0.3, tiring=(0.15, 1.5), stored=(0.3, 0.7),
)  # fmt: skip


@dataclass(frozen=True)
class Visits:
    """All the luck of some visits, so that every policy meets the very same ones."""

    shopper: np.ndarray
    focal: np.ndarray
    wants: np.ndarray  # the focal, at its price
    worth: np.ndarray  # visits × products: the most that the shopper would pay; 0 where there is no need
    best: np.ndarray  # visits × categories: what they would pick with no bundle
    surplus: np.ndarray  # the same: its worth less its price
    attention: np.ndarray  # a bundle is noticed if this is below its pull
    budget: np.ndarray
    pays: np.ndarray  # the cart is not abandoned
    returns: np.ndarray  # visits × categories
    touchy: np.ndarray  # a bundle that they have no need of would put them off
    liking: np.ndarray  # the log of the focal's worth over its price
    tiring: np.ndarray  # what each further unit takes off that
    plans: np.ndarray  # they think of stocking up unprompted


@dataclass(frozen=True)
class Baskets:
    product: np.ndarray  # visits × categories: what went into the cart beside the focal
    price: np.ndarray
    took: np.ndarray  # the bundle went into the cart
    paid: np.ndarray  # the order was placed


class Market:
    def __init__(self, character: Character, seed: int) -> None:
        self.character, self.seed = character, seed
        rng, categories = np.random.default_rng(seed), character.categories
        size = categories * FAMILY
        self.category = np.arange(size) // FAMILY
        spread = rng.lognormal(0, 0.5, categories)[self.category] * rng.lognormal(0, 0.2, size)
        self.price = (character.price * spread).round(2)
        self.cost = (self.price * (1 - rng.uniform(*character.margins, size))).round(2)
        self.popularity = rng.dirichlet(np.full(size, 2.0))
        self.need = np.full((categories, categories), 0.01)
        for category in range(categories):
            self.need[category, rng.choice(categories, 3, replace=False)] = rng.uniform(*character.needs, 3)
        # A product may be good value for everyone, and may suit one focal more than it does another.
        self.fit = (rng.normal(-0.25, 0.15, size) + rng.normal(0, 0.2, (size, size))).astype(np.float32)
        self.visibility = character.recall + rng.uniform(-0.2, 0.2, size)
        self.likes = rng.standard_normal((character.shoppers, 4), np.float32)
        self.traits = (rng.normal(0, character.taste / 2, (4, size)) * 0.8).astype(np.float32)
        self.generosity, self.means = rng.normal(0, 0.15, character.shoppers), rng.lognormal(0, 0.5, character.shoppers)
        self.activity = np.cumsum(rng.dirichlet(np.ones(character.shoppers)))
        self.ids = np.array([f"M{number:04d}" for number in range(size)], object)
        paths = [
            (d, a, noun) for d, group in names.AISLES.items() for a, nouns in group.items() for noun in nouns.split()
        ]
        path = np.array([paths[n // 3 * 9 % len(paths) + n % 3] for n in range(categories)])[self.category]
        brand = rng.choice(names.BRANDS, size)
        self.catalog = pd.DataFrame(path, columns=["department", "aisle", "category"]).assign(
            product_id=self.ids,
            name=[f"{b} {noun} No. {n + 1}" for n, (b, noun) in enumerate(zip(brand, path[:, 2], strict=True))],
            price=self.price,
            cost=self.cost,
            brand=brand,
        )
        self.catalog["cost"] = self.catalog.cost.mask(rng.random(size) < character.uncosted)
        self.later_fit = (rng.normal(-0.25, 0.15, size) + rng.normal(0, 0.2, (size, size))).astype(np.float32)
        self.tiring = np.exp(rng.uniform(np.log(character.tiring[0]), np.log(character.tiring[1]), size))
        self.stored = rng.uniform(*character.stored, size)

    def fit_on(self, day: date) -> np.ndarray:
        angle, mean = self.character.drift * (day - LAST_DAY).days, self.fit.mean()
        return (mean + np.cos(angle) * (self.fit - mean) + np.sin(angle) * (self.later_fit - mean)).astype(np.float32)

    def day(self, day: date) -> Visits:
        rng = np.random.default_rng([self.seed, day.toordinal()])
        return self.visits(rng, rng.choice(len(self.ids), self.character.visits, p=self.popularity), day)

    def visits(self, rng: np.random.Generator, focal: np.ndarray, day: date) -> Visits:
        character, count, rows = self.character, len(focal), np.arange(len(focal))
        shopper = np.searchsorted(self.activity, rng.random(count) * self.activity[-1])
        mood = rng.standard_normal((count, len(self.ids)), np.float32) * character.taste * 0.6
        liking = self.likes[shopper] @ self.traits + mood + self.generosity[shopper, None]
        budget = self.means[shopper] * character.budget * character.price
        wants = (liking[rows, focal] > -0.05) & (self.price[focal] <= budget)
        needs = (rng.random((count, character.categories)) < self.need[self.category[focal]]) & wants[:, None]
        worth = self.price * np.exp(liking + self.fit_on(day)[focal]) * needs[:, self.category]
        worth[rows, focal] = 0
        looks = rng.random(needs.shape) < character.recall
        found = looks[:, self.category] & (rng.random(worth.shape, np.float32) < self.visibility)
        deals = np.where(found, worth - self.price, 0).reshape(count, -1, FAMILY)
        surplus = deals.max(axis=2).clip(0)
        best = np.where(surplus > 0, deals.argmax(axis=2) + FAMILY * np.arange(character.categories), NOTHING)
        attention, pays, returns = (
            rng.random(count),
            rng.random(count) < 0.8,
            rng.random(needs.shape) < character.refunds,
        )
        left, touchy = budget - self.price[focal], rng.random(count) < character.put_off
        [of_units] = rng.spawn(1)
        tiring, plans = (
            self.tiring[focal] * of_units.lognormal(0, 0.5, count),
            of_units.random(count) < character.recall,
        )
        stocking = liking[rows, focal], tiring, plans
        return Visits(shopper, focal, wants, worth, best, surplus, attention, left, pays, returns, touchy, *stocking)

    def worth_of_units(self, visits: Visits) -> np.ndarray:
        """Visits × quantities from one: what so many of the focal are worth together."""
        each = np.exp(visits.liking[:, None] - visits.tiring[:, None] * np.arange(MOST_UNITS))
        return self.price[visits.focal, None] * each.cumsum(axis=1)

    def units(self, visits: Visits, baskets: Baskets) -> np.ndarray:
        """Of the focal, with no multi-buy: as many as are worth their price, out of the money that is left."""
        price = self.price[visits.focal]
        wanted = (self.worth_of_units(visits) - price[:, None] * np.arange(MOST_UNITS)).argmax(axis=1)
        affordable = ((visits.budget - baskets.price.sum(axis=1)) // price).clip(0).astype(int)
        return 1 + visits.plans * np.minimum(wanted, affordable)

    def _notices(self, visits: Visits, addon: np.ndarray, discount: np.ndarray) -> np.ndarray:
        return (addon != NOTHING) & (visits.attention < self.character.notice + self.character.pull * discount)

    def put_off(self, visits: Visits, addon: np.ndarray, discount: np.ndarray) -> np.ndarray:
        unneeded = visits.worth[np.arange(len(addon)), addon] == 0
        return self._notices(visits, addon, discount) & visits.touchy & unneeded

    def tempted(self, visits: Visits, addon: np.ndarray, discount: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The visits in which the bundle is noticed and is the best deal in its category, and how good a deal."""
        rows = np.arange(len(addon))
        deal = visits.worth[rows, addon] - self.price[addon] * (1 - discount)
        rows = rows[self._notices(visits, addon, discount) & (deal > visits.surplus[rows, self.category[addon]] - 1e-6)]
        return rows, deal[rows]

    def baskets(self, visits: Visits, addon: np.ndarray, discount: np.ndarray) -> Baskets:
        product, surplus, bundled = visits.best.copy(), visits.surplus.copy(), np.zeros(visits.best.shape, bool)
        rows, deal = self.tempted(visits, addon, discount)
        cells = rows, self.category[addon[rows]]
        product[cells], surplus[cells], bundled[cells] = addon[rows], deal, True
        if self.character.rivals:
            product[rows, cells[1] ^ 1], surplus[rows, cells[1] ^ 1] = NOTHING, 0
        bought, price = self.within_budget(visits, product, surplus, bundled * discount[:, None])
        paid = visits.wants & visits.pays & ~self.put_off(visits, addon, discount)
        return Baskets(np.where(bought, product, NOTHING), price * bought, (bundled & bought).any(axis=1), paid)

    def within_budget(
        self, visits: Visits, product: np.ndarray, surplus: np.ndarray, discount: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For what is wanted from each category: whether it is bought, and its price."""
        price = (self.price[product] * (1 - discount)).round(2) * (product != NOTHING)
        order = np.argsort(-surplus, axis=1, kind="stable")  # the best deals first, until the money runs out
        spent = np.take_along_axis(np.take_along_axis(price, order, 1).cumsum(axis=1), order.argsort(axis=1), 1)
        return (product != NOTHING) & (spent <= visits.budget[:, None]), price

    def extra_margin(self, visits: Visits, addon: np.ndarray, discount: np.ndarray) -> np.ndarray:
        """The truth: each visit's margin with this offer, less its margin with none. Both are net of refunds."""
        rows = np.union1d(
            self.tempted(visits, addon, discount)[0], np.flatnonzero(self.put_off(visits, addon, discount))
        )
        extra = np.zeros(len(addon))
        swayed = Visits(*(values[rows] for values in vars(visits).values()))
        for sign, offered in ((1, addon[rows]), (-1, np.full(len(rows), NOTHING))):
            baskets = self.baskets(swayed, offered, discount[rows])
            kept = (baskets.product != NOTHING) & ~swayed.returns
            of_others = ((baskets.price - self.cost[baskets.product]) * kept).sum(axis=1)
            extra[rows] += sign * baskets.paid * (of_others + self.price[swayed.focal] - self.cost[swayed.focal])
        return extra

    def oracle(self, discounts: list[float], day: date, trials: int = 8000) -> tuple[np.ndarray, np.ndarray]:
        """Each focal's best add-on and discount, or NOTHING, by trying all that have a need on the same visits."""
        rng, size = np.random.default_rng([self.seed, 0]), len(self.ids)
        best = []
        for focal in range(size):
            visits = self.visits(rng, np.full(trials, focal), day)
            visits = Visits(*(values[visits.wants] for values in vars(visits).values()))
            ones, needed = np.ones(len(visits.focal), int), self.need[self.category[focal], self.category] > 0.01
            offers = [
                (NOTHING, 0.0),
                *((addon, level) for addon in np.flatnonzero(needed) for level in discounts),
            ]
            best.append(
                max(offers, key=lambda offer: self.extra_margin(visits, ones * offer[0], ones * offer[1]).sum())
            )
        addon, discount = zip(*best, strict=True)
        return np.array(addon), np.array(discount)

    def events(self, day: date, visits: Visits, baskets: Baskets) -> pa.Table:
        """The shop's own record of the day. A bundle's add-on is an ordinary line, at the price paid."""
        everyone, buyers = np.arange(len(visits.focal)), np.flatnonzero(baskets.paid)
        visit, category = np.nonzero((baskets.product != NOTHING) & baskets.paid[:, None])
        product, price, back = (values[visit, category] for values in (baskets.product, baskets.price, visits.returns))
        rival = visits.focal // FAMILY * FAMILY + (visits.focal + 1 + visits.shopper % (FAMILY - 1)) % FAMILY
        parts = [
            ("view", 0, everyone, visits.focal, np.nan),
            ("view", 20, everyone[~visits.wants], rival[~visits.wants], np.nan),
            ("purchase", 120, buyers, visits.focal[buyers], self.price[visits.focal[buyers]]),
            ("purchase", 120, visit, product, price),
            ("refund", 3600, visit[back], product[back], price[back]),
        ]
        frames = [
            pd.DataFrame(
                {"event_type": kind, "after": after, "visit": rows, "product_id": self.ids[what], "price": paid}
            )
            for kind, after, rows, what, paid in parts
        ]
        rows = pd.concat(frames, ignore_index=True)
        is_line = rows.event_type != "view"
        order = (day.toordinal() * 10**6 + rows.visit).astype("Int64").where(is_line)
        is_main = (rows.event_type == "purchase") & (rows.product_id == self.ids[visits.focal[rows.visit]])
        quantity = pd.Series(np.where(is_main, self.units(visits, baskets)[rows.visit], 1), dtype="Int64")
        return self._logged(day, visits, rows.assign(order_id=order, quantity=quantity.where(is_line)))

    def exposures(self, day: date, visits: Visits, baskets: Baskets, addon: np.ndarray, held: np.ndarray) -> pa.Table:
        """The storefront's log. A `held` shopper was not shown `addon`."""
        due = addon != NOTHING
        steps = {
            "holdout": due & held,
            "view": due & ~held,
            "cart": baskets.took,
            "purchase": baskets.took & baskets.paid,
        }
        frames = [
            pd.DataFrame({"action": action, "after": 30 * step, "visit": np.flatnonzero(did)})
            for step, (action, did) in enumerate(steps.items())
        ]
        rows = pd.concat(frames, ignore_index=True)
        ids = {"focal_id": self.ids[visits.focal[rows.visit]], "addon_id": self.ids[addon[rows.visit]]}
        return self._logged(day, visits, rows.assign(**ids))

    @staticmethod
    def _logged(day: date, visits: Visits, rows: pd.DataFrame) -> pa.Table:
        seconds = 6 * 3600 + rows.visit * 16 * 3600 / len(visits.focal) + rows.after
        rows = rows.assign(user_id=visits.shopper[rows.visit].astype(str)).drop(columns=["visit", "after"])
        return pa.Table.from_pandas(rows).add_column(0, "event_time", times(day, seconds.to_numpy()))

    def write_history(self, folder: Path, days: list[date]) -> None:
        """The catalogue, and days with no bundles."""
        for day in days:
            visits = self.day(day)
            baskets = self.baskets(visits, np.full(len(visits.focal), NOTHING), np.zeros(len(visits.focal)))
            write_csv(self.events(day, visits, baskets), folder / "events" / f"{day}.csv")
        self.catalog.to_csv(folder / "catalog.csv", index=False)
