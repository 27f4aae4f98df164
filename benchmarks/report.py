"""How long a report takes to open in Chromium, beside an empty page."""

import argparse
import shutil
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, sync_playwright

from benchmarks.measuring import finish


def seconds_to_open(browser: Browser, url: str, ready: str) -> float:
    times = []
    for _ in range(3):
        with browser.new_context(offline=True) as context:
            tab, started = context.new_page(), time.perf_counter()
            tab.goto(url)
            tab.locator(ready).first.wait_for(state="attached")
            times.append(time.perf_counter() - started)
    return median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path, help="a night's report.html, such as `benchmarks.scale --keep` leaves")
    report = parser.parse_args().report.absolute()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        empty, ours = (
            seconds_to_open(browser, "about:blank", "body"),
            seconds_to_open(browser, report.as_uri(), "#ranked .pair"),
        )
    finish(open_seconds=ours, empty_page_seconds=empty, megabytes=report.stat().st_size / 1e6)


if __name__ == "__main__":
    main()
