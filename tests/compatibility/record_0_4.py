"""Wrote release-0.4.tar.xz: a shop that sells through the service, with an adaptive test, decisions and variants.

It runs on that release, not on this one, and needs `faketime` to set the service's clock to the last night's day.
In a checkout of commit 354f57c, with this file copied in:

    python -m tests.compatibility.record_0_4 /srv/shop
"""

import contextlib
import io
import json
import subprocess
import sys
import tarfile
from datetime import timedelta
from pathlib import Path

import httpx
import pandas as pd

from bundling_tasks import __version__, cli
from bundling_tasks.demo.simulated import LAST_DAY, Shop, Size
from tests import servers
from tests.compatibility import surface

HERE = Path(__file__).parent
NIGHTS = [LAST_DAY - timedelta(days=1), LAST_DAY]
CONFIG = """[input]
events = "events"
catalog = "catalog.csv"
rules = "rules.csv"
[embeddings]
dimensions = 16
[model]
bambi_rows = 0
[warehouse]
url = "warehouse.duckdb"
"""
SIZE = Size(products=72, aisles=4, categories=8, sessions=2400, days=8, viewers=0, longest_search=6)
SHOPPERS = 600
CARTS_EVERY, ORDERS_EVERY = 4, 12  # of the shoppers who see a bundle
PLACED_AT = f"{LAST_DAY}T12:30:00+00:00"
ASSIGNED = ["user_id", "focal_id", "arm", "addon_id", "discount"]


def write_inputs(folder, truth):
    for name in ("events", "later", "expected", "dags"):
        (folder / name).mkdir()
    for back in range(-1, SIZE.days):  # the day after the last night waits in `later`
        day = LAST_DAY - timedelta(days=back)
        truth.events(day).to_pandas().to_csv(folder / ("later" if back < 0 else "events") / f"{day}.csv", index=False)
    parents = truth.catalog.head(6)
    variants = [
        parents.assign(product_id=parents.product_id + f"-{size}", parent_id=parents.product_id, option=size)
        for size in "SL"
    ]
    pd.concat([truth.catalog, *variants]).to_csv(folder / "catalog.csv", index=False)
    (folder / "rules.csv").write_text("rule,aisle,value\ndiscount,Coffee,20%\n")


@contextlib.contextmanager
def service(config):
    """A client of `bundling serve`, with the shop's key."""
    port = servers.free_port()
    clock = ["faketime", "-m", "--exclude-monotonic", f"{LAST_DAY} 13:00:00 UTC"]
    command = [*clock, sys.executable, "-m", "bundling_tasks", "serve", "--config", config, "--port", port]
    with servers.running(command, port), httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60) as client:
        servers.wait_for(lambda: client.get("/healthz").json()["test"], 60, "the snapshot")
        key = json.loads(config.with_name("serving-keys.json").read_text())["shop"][0]
        client.headers["Authorization"] = f"Bearer {key}"
        yield client, key


def post(client, route, **body):
    client.post(f"/v1/{route}", json=body).raise_for_status()


def feed_products(client, truth):
    """A new price for a product of the file, and a product with two variants that only the feed has."""
    known = truth.catalog.iloc[7]
    products = [
        {"product_id": known.product_id, "name": known["name"], "price": f"{known.price + 1:.2f}"},
        {"product_id": "apron", "name": "Apron", "category_path": "Home > Kitchen > Aprons"},
        {"product_id": "apron-s", "parent_id": "apron", "name": "Apron", "label": "S", "price": "12.00"},
        {"product_id": "apron-l", "parent_id": "apron", "name": "Apron", "label": "L", "price": "14.00"},
    ]
    post(client, "shop/products", products=[each | {"currency": "EUR", "in_stock": True} for each in products])


def buy(client, shopper, offer, order_id):
    lines = [
        {
            "product_id": item["variants"][0]["variant_id"] if item["variants"] else item["product_id"],
            "quantity": 1,
            "total": item["offer_price"],
            "bundled": place > 0,
        }
        for place, item in enumerate(offer["items"])
    ]
    saving = float(offer["list_price"]) - float(offer["bundle_price"])
    sale = {"token": offer["token"], "revenue": offer["bundle_price"], "discount_given": f"{saving:.2f}"}
    order = {"order_id": order_id, "placed_at": PLACED_AT, "shopper": shopper, "currency": "EUR"}
    post(client, "shop/orders", orders=[order | {"lines": lines, "bundles": [sale]}])
    return lines


def browse(client, visits):
    """Each shopper opens a product's page. It returns those of them who saw a bundle."""
    viewers = []
    for shopper, focal in visits:
        answer = client.get("/v1/offers", params={"product": focal, "shopper": shopper}).json()
        if answer.get("token"):
            post(client, "events", token=answer["token"], action="holdout")
        if not answer["offers"]:
            continue
        offer = answer["offers"][0]
        viewers.append((shopper, focal))
        post(client, "events", token=offer["token"], action="view")
        if len(viewers) % CARTS_EVERY == 0:
            post(client, "events", token=offer["token"], action="click")
            post(client, "shop/carts", token=offer["token"], shopper=shopper)
        if len(viewers) % ORDERS_EVERY == 0:
            order_id = f"fed-{len(viewers)}"
            lines = buy(client, shopper, offer, order_id)
    refund = {"refund_id": "refund-1", "order_id": order_id, "refunded_at": PLACED_AT, "lines": lines[:1]}
    post(client, "shop/refunds", refunds=[refund])
    return viewers


def record(folder, server):
    from bundling_tasks.bundles import decisions
    from bundling_tasks.cli.exports import TABLES
    from bundling_tasks.core.config import load_config, setting_names
    from bundling_tasks.serving.keys import visitor_tag
    from bundling_tasks.warehouse.publish import warehouse

    def run(*words):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*map(str, words), "--config", str(config)]) == 0
        return printed.getvalue()

    def visits(numbers):
        return [(f"{n}.{visitor_tag(key, str(n))}", focals[n % len(focals)]) for n in numbers]

    def save_assigned(name, asked):
        with warehouse(load_config(config), write=False) as database:
            pick = "SELECT arm, addon_id, discount FROM assigned_bundle('ever', ?, ?)"
            rows = [(*visit, *row) for visit in asked for row in database.run(pick, list(visit)).fetchall()]
        pd.DataFrame(rows, columns=ASSIGNED).to_csv(folder / "expected" / name, index=False)

    truth, config = Shop(SIZE), folder / "bundling.toml"
    write_inputs(folder, truth)
    config.write_text(f"{CONFIG}[tuning]\nminutes = 1\nmin_gain = 0\n")
    run("run", "--date", NIGHTS[0])
    run("tune", "--date", NIGHTS[0])
    config.write_text(CONFIG)

    ranked = pd.read_csv(io.StringIO(run("export", "bundles"))).drop_duplicates("aisle")
    for rule, bundle in zip(("approve", "pin", "block"), ranked.itertuples(), strict=False):
        decisions.record(load_config(config), rule, bundle.focal_id, bundle.addon_id, "admin")
    run("apply")
    run("experiment", "start", "ever", "--adaptive", "--discounts", "0.05,0.1")
    with warehouse(load_config(config), write=False) as database:
        busiest = "SELECT focal_id FROM experiment_plan GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 20"
        focals = database.frame(busiest).focal_id.tolist()
    with service(config) as (client, key):
        feed_products(client, truth)
        viewers = browse(client, visits(range(SHOPPERS)))
    save_assigned("assigned.csv", viewers)
    run("run", "--date", NIGHTS[1])
    save_assigned("assigned-next.csv", visits(range(SHOPPERS, SHOPPERS + 200)))

    for table in [*TABLES, "magento"]:
        (folder / f"expected/{table}.csv").write_text(run("export", table))
    (folder / "expected/show.txt").write_text(run("show", truth.ids[1]))
    with warehouse(load_config(config), write=False) as database:
        views = surface.views(database)
        for view in views:
            database.frame(f"SELECT * FROM {view}").to_csv(folder / f"expected/view-{view}.csv", index=False)

    config.write_text(CONFIG.replace("warehouse.duckdb", f"{server}/postgres"))
    run("rebuild")
    dump = ["pg_dump", "--inserts", "--rows-per-insert=500", "--no-owner", "--no-privileges", f"{server}/postgres"]
    lines = subprocess.run(dump, capture_output=True, text=True, check=True).stdout.splitlines(keepends=True)
    (folder / "warehouse.sql").write_text("".join(line for line in lines if not line.startswith("\\")))
    config.write_text(CONFIG)

    run("install-dags", folder / "dags")
    stub = folder / "dags/bundling_dags.py"
    tasks = subprocess.run([sys.executable, HERE / "surface.py", stub], capture_output=True, check=True)
    offered = {
        "commands": surface.commands(cli.parser()),
        "settings": {"keys": setting_names()},
        "exports": {"tables": list(TABLES)},
        "dags": json.loads(tasks.stdout.splitlines()[-1]),
        "views": views,
    }
    (folder / "expected/surface.json").write_text(json.dumps(offered, indent=1))
    with tarfile.open(HERE / "release-0.4.tar.xz", "w:xz") as archive:
        # The report holds a chart library, which would be most of the archive.
        archive.add(folder, "shop", filter=lambda entry: None if entry.name.endswith("report.html") else entry)


if __name__ == "__main__":
    assert __version__ == "0.4.0"
    with servers.postgresql() as url:
        record(Path(sys.argv[1]), url)
