"""The `report` stage: put the night's data, the charts and Plotly itself into one HTML file."""

import logging
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import pyarrow as pa
from plotly.offline import get_plotlyjs
from pydantic_core import to_json

from bundling_tasks.catalog import load_products, shop_currency
from bundling_tasks.core import storage, tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.report import lists
from bundling_tasks.report.answer import answer
from bundling_tasks.report.experiments import experiments
from bundling_tasks.report.health import health
from bundling_tasks.report.learning import held_back, learning

log = logging.getLogger(__name__)

SEARCHABLE = 35_000  # products; the whole vocabulary even if it is larger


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
        window=night.window_days,
        score=night.facts("score"),
        bundles=night.rows(tables.BUNDLES),
        estimated=night.facts("neighbours")["substitutes_from"] != "views",
        notes=[note for manifest in night.manifests(out.earlier).values() for note in manifest["notes"]],
        parts=parts,
        answer=answer(night),
        searchable=len(listed),
        unlisted=len(products) - len(listed),
        data=_script_safe(_data(night, listed)),
        charts=_script_safe(charts),
        plotly=get_plotlyjs(),
    )
    storage.write_bytes(f"{night.folder}/report.html", page.encode())
    log.info("The report is %s/report.html", night.folder)


def redraw(night: Night, out: Output) -> None:
    if night.manifest("exhibits"):
        run(night, out)


def _script_safe(value: Any) -> str:
    """JSON that no product name can break out of."""
    return to_json(value, inf_nan_mode="null").replace(b"<", b"\\u003c").decode()


def _data(night: Night, products: pd.DataFrame) -> dict[str, Any]:
    ids = pa.array(products.product_id, pa.string())
    aisle, aisles = pd.factorize(products.aisle)
    status = night.read(tables.AISLE_STATUS) if night.has(tables.AISLE_STATUS) else tables.AISLE_STATUS.empty()
    currency = shop_currency(night)
    maps = night.read(tables.MAPS).astype({"x": float, "y": float}).round(2)
    return {
        "ids": products.product_id.tolist(),
        "names": products.name.tolist(),
        "aisle": aisle.tolist(),
        "aisles": aisles.tolist(),
        "partners": lists.partners(night, ids),
        "ranked": lists.bundles(night, tables.BUNDLES, ids),
        "untried": lists.bundles(night, tables.DISCOVERIES, ids),
        "byProduct": lists.bundles(night, tables.PRODUCT_BUNDLES, ids),
        "empty": dict(status[status.bundles == 0][["aisle", "why"]].to_numpy()),
        "currency": {"code": currency.shown, "decimals": currency.decimals},
        "measured": night.facts("score")["basis"] == "experiment",
        "maps": {space: rows.to_dict("list") for space, rows in maps.groupby("space")},
    }
