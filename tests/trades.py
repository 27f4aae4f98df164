"""A small shop of twelve true pairs, to which a test adds one habit of real trade."""

import random
from datetime import timedelta

import pandas as pd

from bundling_tasks.demo.simulated import LAST_DAY

KINDS = {"Tea": 5, "Coffee": 11, "Mugs": 17, "Biscuits": 23}  # and the price of the first of each
QUICK = "[embeddings]\nmin_epochs = 1\nmax_epochs = 1\ndimensions = 8\n[vocabulary]\nname_model = ''"


class Trade:
    def __init__(self, days=60):
        self.products, self.lines, self.random, self.days = {}, [], random.Random(0), days
        for kind, price in KINDS.items():
            for n in range(6):
                self.stock(f"{kind} no. {n + 1}", kind, price + n)
        names = list(self.products)
        for n in range(12 * days):
            first = self.random.randrange(12)
            extra = self.random.sample(names, self.random.random() < 0.3)
            self.order([names[first], names[first + 12], *extra], n % days)

    def stock(self, name, aisle, price, **columns):
        self.products[name] = {"product_id": f"p{len(self.products)}", "name": name, "aisle": aisle, "price": price}
        self.products[name] |= columns
        return name

    def order(self, names, ago=None, returned=()):
        ago, number = self.random.randrange(self.days) if ago is None else ago, f"o{len(self.lines)}"
        row = {"event_time": f"{LAST_DAY - timedelta(days=ago)} 09:00:00", "user_id": f"u{number}", "order_id": number}
        for kind, listed in (("purchase", dict.fromkeys(names)), ("refund", returned)):
            for name in listed:
                product = {key: self.products[name][key] for key in ("product_id", "price")}
                self.lines.append(row | product | {"event_type": kind, "quantity": 1})

    def write(self, folder, settings="", **inputs):
        folder.write("catalog.csv", pd.DataFrame(self.products.values()).to_csv(index=False))
        folder.write("events/orders.csv", pd.DataFrame(self.lines).to_csv(index=False))
        return folder.configure(f"{QUICK}\n{settings}", **inputs)


def costed(folder):
    """Published, with costs of 40%. Teas are p0 on from 5.00, coffees p6 from 11.00, mugs p12 from 17.00, biscuits p18 from 23.00."""
    trade = Trade()
    for product in trade.products.values():
        product |= {"category": product["aisle"], "cost": product["price"] * 0.4}
    folder.write("rules.csv", "rule\n")
    trade.write(folder, rules="rules.csv").run("publish")


def pairs_of(folder):
    rows = pd.concat([folder.export(name) for name in ("bundles", "product_bundles")])
    return set(zip(rows.focal_name, rows.addon_name, strict=True))
