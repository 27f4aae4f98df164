"""`make shop`: start the service and the sample shop, feed the one from the other, and run a first night."""

import argparse
import csv
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import django
from django.conf import settings
from django.core.management import call_command

from bundling_oscar import service

FEED_SECONDS = 20
CONFIG = """# The sample shop. It feeds its products and orders to the service, so it has no files of them.

[input]
events = "events"
rules = "rules.csv"
"""


def bundling(folder: Path, *words: str) -> list[str]:
    return [sys.executable, "-m", "bundling_tasks", *words, "--config", str(folder / "bundling.toml")]


def set_up(folder: Path) -> None:
    """The rules file is written last, and so shows that the shop is whole."""
    from sample_shop.stock import fill

    is_whole = (folder / "rules.csv").exists()
    for leftover in [] if is_whole else folder.glob("shop.sqlite*"):
        leftover.unlink()
    # Making the tables as they are today takes seconds, where replaying Oscar's migrations takes a minute.
    settings.MIGRATION_MODULES = {app.label: None for app in django.apps.apps.get_app_configs()}
    call_command("migrate", run_syncdb=True, verbosity=0)
    if not is_whole:
        rules = fill()
        with (folder / "rules.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(column for rule in rules for column in rule)))
            writer.writeheader()
            writer.writerows(rules)


def keep_feeding(seconds: float) -> None:
    from bundling_oscar.feed import feed

    while True:
        time.sleep(seconds)
        with suppress(service.AwayError):
            feed()


def wait_for(offers: subprocess.Popen[bytes]) -> None:
    while offers.poll() is None:
        with suppress(service.AwayError):
            return service.call("/v1/shop/products", {"products": []})
        time.sleep(0.2)
    raise SystemExit(1)  # it has said why


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dir", type=Path, default=Path("demo/shop"))
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--serve-port", type=int, default=8001)
    parser.add_argument("--feed-seconds", type=float, default=FEED_SECONDS, help="between reports to the service")
    args = parser.parse_args()
    folder = args.dir.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "bundling.toml").exists():
        (folder / "bundling.toml").write_text(CONFIG)
    connection = subprocess.check_output(bundling(folder, "connect", f"http://127.0.0.1:{args.serve_port}"), text=True)
    os.environ.update(
        SAMPLE_SHOP_FOLDER=str(folder),
        BUNDLING_CONNECTION=connection.strip(),
        DJANGO_SETTINGS_MODULE="sample_shop.settings",
    )
    django.setup()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    offers = subprocess.Popen(bundling(folder, "serve", "--port", str(args.serve_port)))
    try:
        set_up(folder)
        wait_for(offers)
        call_command("bundling_feed")
        if not (folder / "warehouse.duckdb").exists():
            subprocess.run(bundling(folder, "run", "--accept-volume"), check=True)
        threading.Thread(target=keep_feeding, args=[args.feed_seconds], daemon=True).start()
        print(f"\nThe shop is at http://127.0.0.1:{args.port}/. Ctrl-C stops it.\n", flush=True)
        call_command("runserver", f"127.0.0.1:{args.port}", use_reloader=False, skip_checks=True)
    finally:
        offers.terminate()
        offers.wait()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
