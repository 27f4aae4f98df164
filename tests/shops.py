"""Small shops for the tests to run."""

import json
import shutil
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from bundling_tasks.cli.exports import TABLES
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo.simulated import LAST_DAY, Shop, Size
from bundling_tasks.pipeline import stages
from bundling_tasks.pipeline.runner import run_stages

HEADER = "event_time,user_id,event_type,product_id,order_id,event_id,quantity,price\n"
CATALOG = """product_id,name,department,aisle,category,price,parent_id
tea,Green tea,Drinks,Hot,Tea,3.50,
mug,Mug,Home,Kitchen,Cups,6.00,
jam,Jam,Pantry,Spreads,Jam,2.25,
bun,Bun,Fresh,Bakery,Buns,0.80,
007,Seven,Home,Kitchen,Spoons,1.00,
7,Other seven,Home,Kitchen,Forks,1.00,
NA,Salt,Pantry,Spices,Salt,0.50,
cap,Cap,Wear,Hats,Caps,9.00,
cap-s,Cap S,Wear,Hats,Caps,9.00,cap
cap-l,Cap L,Wear,Hats,Caps,9.00,cap
"""
SPARK = '[spark]\nmaster = "local[*]"'
QUICK_FIT = "[model]\nbambi_rows = 0"  # bambi takes most of a minute for each fit; tests/aisle_model compares the two
SMALL = Size(
    products=360, aisles=8, categories=24, sessions=21_000, days=14, focals=240, viewers=250_000, longest_search=25
)
TINY = Size(products=120, aisles=4, categories=8, sessions=1200, days=4, viewers=0, longest_search=15)


@dataclass
class Folder:
    path: Path

    @property
    def config(self):
        return self.path / "bundling.toml"

    def write(self, name, content):
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content if isinstance(content, bytes) else content.encode())
        return target

    def configure(self, text="", **inputs):
        inputs = {"events": "events", "catalog": "catalog.csv"} | inputs
        lines = [f"{key} = {json.dumps(value)}" for key, value in inputs.items() if value is not None]
        self.write("bundling.toml", "\n".join(["[input]", *lines, text]))
        return self

    def orders_only(self, size):
        """Fill the folder with a simulated shop's purchases, and a catalogue of names and aisles alone."""
        simulated = Shop(size)
        self.write("catalog.csv", simulated.catalog.iloc[:, :5].to_csv(index=False))
        for back in range(size.days):
            events = simulated.events(day := LAST_DAY - timedelta(days=back)).to_pandas()
            self.write(f"events/{day}.csv", events[events.event_type == "purchase"].to_csv(index=False))
        return self.configure()

    def add(self, text):
        self.write("bundling.toml", self.config.read_text() + "\n" + text + "\n")
        return self

    def night(self, day=LAST_DAY, **options):
        return Night(load_config(self.config), date.fromisoformat(str(day)), **options)

    def run(self, until="publish", day=LAST_DAY, checks=True, **options):
        night = self.night(day, **options)
        names = stages.NIGHTLY[: stages.NIGHTLY.index(until) + 1]
        run_stages(night, [name for name in names if checks or not name.startswith("check_")])
        return night

    def export(self, table, day=LAST_DAY):
        return TABLES[table][1](self.night(day))

    def baskets(self, kind, day=LAST_DAY):
        rows = self.export("baskets", day)
        return sorted(sorted(products) for _, products in rows[rows.kind == kind].groupby("session_id").product_id)

    def copy(self, path):
        shutil.copytree(self.path, path)
        return Folder(path)


def notes(night):
    return "\n".join(note for stage in stages.STAGES for note in (night.manifest(stage) or {}).get("notes", []))
