"""The `report` stage: put the night's data, the charts and Plotly itself into one HTML file."""

import json
import logging
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from bundling_tasks.catalog import load_products, rows_of, shop_currency
from bundling_tasks.core import storage, tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.report.answer import answer
from bundling_tasks.report.experiments import experiments
from bundling_tasks.report.health import health
from bundling_tasks.report.learning import held_back, learning

log = logging.getLogger(__name__)

SEARCHABLE = 35_000  # products; the whole vocabulary even if it is larger
PARTNERS = 5


def run(night: Night, out: Output) -> None:
    products = load_products(night)
    names = products.set_index("product_id").name
    parts = {
        "evidence": learning(night, products) + held_back(night),
        "test": experiments(night, names),
        "health": health(night, out.earlier),
    }
    charts = [chart for exhibits in parts.values() for exhibit in exhibits for _, chart in exhibit.charts]
    listed = products.iloc[: max(SEARCHABLE, int(products.in_vocabulary.sum()))]
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    templates.tests["figure"] = lambda text: bool(re.fullmatch(r"[-+<–\d.,%() ]*", text))
    page = templates.get_template("page.html").render(
        day=night.day,
        window=night.config.window.days,
        score=night.facts("score"),
        bundles=night.rows(tables.BUNDLES),
        estimated=night.facts("neighbours")["substitutes_from"] != "views",
        notes=[note for manifest in night.manifests(out.earlier).values() for note in manifest["notes"]],
        parts=parts,
        answer=answer(night),
        searchable=len(listed),
        unlisted=len(products) - len(listed),
        data=_script_safe(json.dumps(_data(night, listed), separators=(",", ":"), allow_nan=False)),
        charts=_script_safe(to_json_plotly(charts)),
        plotly=get_plotlyjs(),
    )
    storage.write_bytes(f"{night.folder}/report.html", page.encode())
    log.info("The report is %s/report.html", night.folder)


def redraw(night: Night, out: Output) -> None:
    if night.manifest("exhibits"):
        run(night, out)


def _script_safe(text: str) -> str:
    """JSON that no product name can break out of."""
    return text.replace("<", "\\u003c")


def _data(night: Night, products: pd.DataFrame) -> dict[str, Any]:
    """Products are referred to by their row, which keeps the page small."""
    ids = pa.array(products.product_id, pa.string())
    shown = (pc.field("rank") <= PARTNERS) & (pc.field("kind") != "discovery") & pc.field("product_id").isin(ids)
    neighbours = night.arrow(tables.NEIGHBOURS, filters=shown)
    rows = {name: pc.index_in(neighbours[name], ids) for name in ("product_id", "neighbour_id")}
    found = pa.table(rows | {"kind": neighbours["kind"]}).drop_null()
    partners: dict[str, list[list[int]]] = {
        kind: [[] for _ in range(len(ids))] for kind in ("complement", "substitute")
    }
    for product, neighbour, kind in zip(*found.to_pydict().values(), strict=True):
        partners[kind][product].append(neighbour)
    aisle, aisles = pd.factorize(products.aisle)
    reasons: dict[str, int] = {}

    def bundles(table: tables.Table) -> list[list[Any]]:
        frame = night.read(table, filters=pc.field("focal_id").isin(ids) if table is tables.PRODUCT_BUNDLES else None)
        frame = frame.assign(
            focal=rows_of(products, frame.focal_id),
            addon=rows_of(products, frame.addon_id),
            reason=[reasons.setdefault(text, len(reasons)) for text in frame.reason],
            chance=frame.p_add_to_cart.round(4),
        )
        # A pinned product may be too rare to be listed, and then it goes by its name.
        for side in ("focal", "addon"):
            frame[side] = frame[side].astype(object).where(frame[side] >= 0, frame[f"{side}_name"])
        frame = frame[
            ["aisle", "focal", "addon", "bundle_type", "list_price", "bundle_price", "margin", "chance", "reason"]
        ]
        return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()

    status = night.read(tables.AISLE_STATUS) if night.has(tables.AISLE_STATUS) else tables.AISLE_STATUS.empty()
    currency = shop_currency(night)
    maps = night.read(tables.MAPS).astype({"x": float, "y": float}).round(2)
    return {
        "ids": products.product_id.tolist(),
        "names": products.name.tolist(),
        "aisle": aisle.tolist(),
        "aisles": aisles.tolist(),
        "partners": partners,
        "ranked": bundles(tables.BUNDLES),
        "untried": bundles(tables.DISCOVERIES),
        "byProduct": bundles(tables.PRODUCT_BUNDLES),
        "reasons": list(reasons),
        "empty": dict(status[status.bundles == 0][["aisle", "why"]].to_numpy()),
        "currency": {"code": currency.shown, "decimals": currency.decimals},
        "measured": night.facts("score")["basis"] == "experiment",
        "maps": {space: rows.to_dict("list") for space, rows in maps.groupby("space")},
    }
