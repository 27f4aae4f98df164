"""`bundling serve` on one core, with every strong bundle of the paper-scale shop, beside an empty route of its own.

The load comes from another core, over loopback. It needs Linux, to pin the two.
"""

import argparse
import asyncio
import json
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from itertools import count, cycle
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.measuring import finish, watch
from bundling_tasks.core import storage
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.core.showing import serving_pointer
from bundling_tasks.demo.simulated import PAPER, Shop
from bundling_tasks.serving.keys import load_keys
from bundling_tasks.serving.snapshot import Snapshot
from bundling_tasks.storefronts import serve_snapshot, write_snapshot

CONNECTIONS, SECONDS = 32, 10
CART_LINES, CARTS_A_SECOND = 20, 50
SELL_OUTS = 10
TURNS = 10  # of a second for each route, so that a machine whose speed drifts treats the two alike
SERVER = """import os, pathlib, sys
from bundling_tasks.serving import app
os.sched_setaffinity(0, [int(sys.argv[3])])
config = pathlib.Path(sys.argv[1])
application = app.create_app(app.Service(app.load_config(config), app.load_keys(config)))
@application.get("/empty")
async def empty():
    return app.Response()
application.router.routes.insert(0, application.router.routes.pop())  # so that no other route is tried before it
app.run(application, "127.0.0.1", int(sys.argv[2]))"""


def get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def post(path: str, fields: dict, key: str = "") -> bytes:
    body = json.dumps(fields)
    headers = f"Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {len(body)}\r\n"
    headers += f"Authorization: Bearer {key}\r\n" if key else ""
    return f"POST {path} HTTP/1.1\r\n{headers}\r\n{body}".encode()


def view(token: str) -> bytes:
    return post("/v1/events", {"token": token, "action": "view"})


def cart(answers: list[bytes], key: str) -> bytes:
    """The offers of some products, with all their add-ons, so that the bundles vie for their main products."""
    offers = [offer for answer in answers for offer in json.loads(answer)["offers"]]
    prices = {item["product_id"]: item["price"] for offer in offers for item in offer["items"]}
    lines = [{"id": each, "product_id": each, "quantity": 2, "price": price} for each, price in prices.items()]
    tokens = [offer["token"] for offer in offers[: 2 * CART_LINES]]
    return post(
        "/v1/shop/check", {"lines": lines[:CART_LINES], "tokens": tokens, "currency": offers[0]["currency"]}, key
    )


async def load(
    port: int, requests: Iterator[bytes], per_second: float | None = None, duration: float = SECONDS
) -> tuple[list[float], list[bytes]]:
    """Each request's seconds and answer. At a set rate they count from when it was due, so a queue counts too."""
    started, numbers = time.perf_counter(), count()
    seconds: list[float] = []
    answers: list[bytes] = []

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (due := started + next(numbers) / per_second if per_second else time.perf_counter()) < started + duration:
            await asyncio.sleep(due - time.perf_counter())
            writer.write(next(requests))
            head = await reader.readuntil(b"\r\n\r\n")
            if not head.startswith(b"HTTP/1.1 20"):
                raise SystemExit(f"The service answered {head!r}")
            length = head.partition(b"content-length: ")[2].partition(b"\r")[0]
            answers.append(await reader.readexactly(int(length or 0)))
            seconds.append(time.perf_counter() - due)
        writer.close()

    await asyncio.gather(*(connection() for _ in range(CONNECTIONS)))
    return seconds, answers


def with_every_strong_bundle(folder: Path) -> Path:
    if not (folder / "bundling.toml").exists():
        day = Shop(PAPER).write(folder)
        watch(["-m", "bundling_tasks", "run", "--config", folder / "bundling.toml", "--date", day])
    path = folder / "serving.toml"
    path.write_text((folder / "bundling.toml").read_text() + '\n[serving]\noffer = "strong"\n')
    night = Night(load_config(path), date.max).latest_with("publish")
    serve_snapshot(night.config, write_snapshot(night), night.day)
    return path


def seconds_to_obey(config: Path, port: int, answers: list[bytes]) -> float:
    """The longest that this copy went on offering a product, after another copy was told that it had sold out."""
    other_port, waits = free_port(), []
    other = start(config, other_port, max(os.sched_getaffinity(0)))
    as_shop = {"Authorization": f"Bearer {load_keys(config).shop[0]}"}
    try:
        for answer in answers:
            offer = json.loads(answer)["offers"][0]
            main = offer["items"][0]["product_id"]
            report = {"product_id": main, "name": main, "currency": offer["currency"], "in_stock": False}
            httpx.post(f"http://127.0.0.1:{other_port}/v1/shop/products", json={"products": [report]}, headers=as_shop)
            told = time.perf_counter()
            while httpx.get(f"http://127.0.0.1:{port}/v1/offers", params={"product": main}).json()["offers"]:
                time.sleep(0.01)
            waits.append(time.perf_counter() - told)
    finally:
        other.terminate()
    return max(waits)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def start(config: Path, port: int, core: int) -> psutil.Popen:
    server = psutil.Popen([sys.executable, "-c", SERVER, config, str(port), str(core)], stdout=subprocess.DEVNULL)
    while server.poll() is None and not server.net_connections():
        time.sleep(0.1)
    time.sleep(1)
    return server


def measure(config: Path) -> None:
    settings = load_config(config)
    database = Snapshot.open(settings, storage.read_json(serving_pointer(settings))).database
    products = [focal for (focal,) in database.execute("SELECT DISTINCT focal_id FROM offers")]
    draw = random.Random(0)
    asking = (get(f"/v1/offers?product={draw.choice(products)}&shopper=s{number}") for number in count())
    server_core, load_core = sorted(os.sched_getaffinity(0))[:2]
    port = free_port()
    server = start(config, port, server_core)
    os.sched_setaffinity(0, [load_core])
    try:
        first_rate = len(asyncio.run(load(port, asking))[1]) / SECONDS
        asyncio.run(load(port, asking, duration=2 * SECONDS))  # until most products have been asked for
        empty_answers, answers = [], []
        for _ in range(TURNS):
            empty_answers += asyncio.run(load(port, cycle([get("/empty")]), duration=SECONDS / TURNS))[1]
            answers += asyncio.run(load(port, asking, duration=SECONDS / TURNS))[1]
        rate = len(answers) / SECONDS
        waits, _ = asyncio.run(load(port, asking, per_second=rate / 2))
        tokens = [offer["token"] for answer in answers for offer in json.loads(answer)["offers"]]
        events, _ = asyncio.run(load(port, map(view, cycle(tokens))))
        carts = [
            cart(draw.sample(answers, CART_LINES), load_keys(config).shop[0]) for _ in range(CARTS_A_SECOND * SECONDS)
        ]
        cart_waits, priced = asyncio.run(load(port, cycle(carts), per_second=CARTS_A_SECOND))
        peak_kb = Path(f"/proc/{server.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
        with_offers = [answer for answer in answers if json.loads(answer)["offers"]]
        obeying = seconds_to_obey(config, port, draw.sample(with_offers, SELL_OUTS))
    finally:
        server.terminate()
    finish(
        offers_per_second=rate,
        offers_per_second_at_first=first_rate,
        tokens_per_second=len(tokens) / SECONDS,
        share_of_empty_route=len(answers) / len(empty_answers),
        p99_ms=1000 * float(np.percentile(waits, 99)),
        cart_p99_ms=1000 * float(np.percentile(cart_waits, 99)),
        bundles_in_a_cart=float(np.mean([len(json.loads(answer)["bundles"]) for answer in priced])),
        seconds_to_obey=obeying,
        peak_mb=int(peak_kb) / 1000,
        events_per_second=len(events) / SECONDS,
        products=len(products),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "shop", nargs="?", type=Path, help="the folder size-1/ours that `scale --keep` left; it is changed"
    )
    with tempfile.TemporaryDirectory(prefix="bundling-serving-") as scratch:
        measure(with_every_strong_bundle((parser.parse_args().shop or Path(scratch)).absolute()))


if __name__ == "__main__":
    main()
