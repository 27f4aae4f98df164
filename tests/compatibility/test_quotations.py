"""What earlier releases quoted of the events leaves their lakes and warehouses."""

import json

import duckdb
import psycopg
import pytest
from markupsafe import escape

from bundling_tasks.core.config import load_config
from bundling_tasks.inputs import files_in_window, tally
from bundling_tasks.pipeline.migrations import upgrade
from tests.clickstream.searching import files_holding
from tests.compatibility.test_releases import LAST, move_to_postgresql, query, unpack

CELL = "Zq. O'Hara\n<zq@example.com>"
TILLS = "2 shopper ids have too many different orders to be one person, as a till has"
GUESTS = "Each of their orders counts as a guest's."
BURST = "look like a burst from a script or a fault, and were set aside. `bundling export set_aside` lists them."
UNKNOWN = "3 products in the events are missing from the catalogue and are never offered"
SHARE = "They are 0.1% of purchases. `bundling export unknown_products` lists them."
MATCHED = (
    "Ids that are not in the catalogue count as the product that has their name or differs only in case (2 in all)"
)
CURRENCY = "Prices are in GBP, the shop's main currency. Those in {} are not used."
WEIGHED = "Sold by weight or length, and so in no bundle (1 in all)"
CHARGES = "Not merchandise, and so left out of baskets and bundles (1,200 in all)"
KEEP = "`bundling export left_out` lists them all. To keep one, add its name or id to input.merchandise."
BROKEN = "Test own is broken and does not train the model: it failed the sample-ratio check (p = 0; {}0% shown the wrong arm)."
INNOCENT = "The catalogue has no costs: margins are empty."
# Each stage's notes, as release 0.4 wrote them and as they must end.
NOTES = {
    "catalog": {
        CURRENCY.format(CELL): CURRENCY.format("other currencies"),
        f"{MATCHED}: {CELL} as tea, MUG as mug.": f"{MATCHED}.",
        INNOCENT: INNOCENT,
        f"{WEIGHED}: {CELL}.": f"{WEIGHED}.",
        f"{CHARGES}: Postage (postage); {CELL} (a gift card). {KEEP}": f"{CHARGES}. {KEEP}",
    },
    "sessionize": {
        f"60 identical orders of tea + {CELL} on 2026-03-08 {BURST}": f"60 identical orders on 2026-03-08 {BURST}",
        f"70 identical orders of {CELL} + tea on 2026-03-09 {BURST}": f"70 identical orders on 2026-03-09 {BURST}",
        f"{TILLS}: {CELL}, 17850. {GUESTS}": f"{TILLS}. {GUESTS}",
    },
    "pairs": {f"{UNKNOWN}, such as a, {CELL}, b. {SHARE}": f"{UNKNOWN}. {SHARE}"},
    "readout": {BROKEN.format(f"viewers by arm { ({'A': 9, CELL: 1}) }; "): BROKEN.format("")},
}
BEFORE = [note for notes in NOTES.values() for note in notes]
AFTER = [note for notes in NOTES.values() for note in notes.values()]


@pytest.fixture
def old(tmp_path):
    return unpack("0.4", tmp_path)


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_the_lakes_notes_counts_and_report_lose_their_quotations(old):
    folder = old.path / f"lake/nights/{LAST}"
    for stage, notes in NOTES.items():
        edit(folder / f"{stage}.json", lambda manifest, notes=notes: manifest.update(notes=list(notes)))
    edit(folder / "published.json", lambda pins: pins["catalog"].update(notes=list(NOTES["catalog"])))
    reasons = {CELL: 2, "page_view": 3, "a test order": 4}
    counts = [{"day": str(LAST), "status": "ignored", "reason": why, "rows": rows} for why, rows in reasons.items()]
    edit(folder / "ingest.json", lambda manifest: manifest["facts"]["files"][0].update(counts=counts))
    edit(next(old.path.glob("lake/ingest/files/*.json")), lambda record: record.update(counts=counts))

    def report(notes, cell):
        items = "".join(f"<li>{escape(note.replace('`', ''))}</li>" for note in notes)
        return f'<ul>{items}</ul><td class="long">{escape(cell)}</td><td>a test order</td>'

    (folder / "report.html").write_text(report(BEFORE, CELL))
    assert len(files_holding(old, "zq@")) == 8

    upgrade(load_config(old.config))
    assert not files_holding(old, "zq@")
    assert [note for stage in NOTES for note in old.night().committed(stage)["notes"]] == AFTER
    assert (folder / "report.html").read_text() == report(AFTER, "(withheld)")
    ignored = tally(files_in_window(old.night())[:1], "ignored", "reason")
    assert ignored == {"an event type that we do not use": 5, "a test order": 4}


def test_the_warehouses_notes_lose_their_quotations(old, new_warehouse):
    if (url := new_warehouse()).startswith("postgresql"):
        move_to_postgresql(old, url)
        with psycopg.connect(url) as connection:
            connection.execute("UPDATE nights_v1 SET notes = %s", ["\n".join(BEFORE)])
    else:
        with duckdb.connect(old.path / "warehouse.duckdb") as connection:
            connection.execute("UPDATE nights_v1 SET notes = ?", ["\n".join(BEFORE)])
    assert list(query(old, "SELECT notes FROM pipeline_runs").notes) == ["\n".join(AFTER)] * 2
