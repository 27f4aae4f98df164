"""`bundling demo`: write a sample shop, run its night through Airflow, and show the result."""

import sys
from datetime import date
from pathlib import Path

from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.engines.engine import need_java
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night
from bundling_tasks.core.money import NO_CURRENCY, Currency
from bundling_tasks.demo import real, simulated
from bundling_tasks.pipeline.local_airflow import run_dag
from bundling_tasks.report.answer import answer
from bundling_tasks.warehouse.publish import warehouse

SHOWN = 5  # aisles, evenly spaced through the alphabet, so that the output is a fair sample
ABOUT = {"real": "the real shop (dunnhumby's Complete Journey)", "simulated": "a simulated shop"}


def write_shop(shop: str, folder: Path) -> date:
    """Write the shop's files, unless the folder already holds this demo."""
    module = real if shop == "real" else simulated
    config = folder / "bundling.toml"
    if config.exists() and config.read_text().splitlines()[:1] == module.CONFIG.splitlines()[:1]:
        return module.LAST_DAY
    marker = folder / ".writing-demo"
    if folder.exists() and any(folder.iterdir()) and not marker.exists():
        raise BundlingError(f"{folder} holds other files, which the demo might overwrite. Give --dir a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    marker.touch()
    day = real.write(folder) if shop == "real" else simulated.Shop(simulated.DEMO).write(folder)
    marker.unlink()
    return day


def run_demo(shop: str, folder: Path, spark: bool = False) -> None:
    if spark:
        need_java()
    print(f"Writing {ABOUT[shop]} to {folder}", file=sys.stderr, flush=True)
    day = write_shop(shop, folder)
    if spark and not load_config(folder / "bundling.toml").uses_spark:
        with (folder / "bundling.toml").open("a") as file:
            file.write('\n[spark]\nmaster = "local[*]"\n')
    config = load_config(folder / "bundling.toml")
    engine = "Spark" if config.uses_spark else "DuckDB"
    print(f"Running bundling_nightly for {day} through Airflow, with {engine}", file=sys.stderr, flush=True)
    run_dag(folder / "bundling.toml", "bundling_nightly", day)
    with warehouse(config, write=False) as database:
        bundles = database.frame("SELECT * FROM ranked_bundles ORDER BY aisle, rank")
    print(
        f"\nranked_bundles holds {len(bundles):,} bundles in {bundles.aisle.nunique()} aisles of {ABOUT[shop]}. The best of a few, drawn evenly:"
    )
    aisles = sorted(set(bundles.aisle))
    for aisle in dict.fromkeys(aisles[len(aisles) * (2 * n + 1) // (2 * SHOWN)] for n in range(SHOWN)):
        print(f"\n{aisle}")
        for bundle in bundles[bundles.aisle == aisle].head(2).itertuples():
            print(f"  {bundle.rank}. {bundle.focal_name} + {bundle.addon_name}")
            price, usual = map(Currency(bundle.currency or NO_CURRENCY).text, (bundle.bundle_price, bundle.list_price))
            print(f"     {price}{f' instead of {usual}' * (price != usual)}. {bundle.reason}")
    basis = (
        "the simulated test" if bundles.basis.iloc[0] == "experiment" else "a prior, since this shop has run no test"
    )
    if (night := Night(config, day)).has(tables.EARNINGS):
        print("", *answer(night)[:2], sep="\n")
    print(f"\nThe ranking rests on {basis}.\nWarehouse: {config.warehouse.url}\nReport:    {night.folder}/report.html")
