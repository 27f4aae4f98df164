"""The web pages that the plugin adds: each shop's Bundles page, its reports and its Data Docs."""

import mimetypes
from datetime import date
from html import escape
from pathlib import PurePosixPath
from typing import Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse
from pydantic import BaseModel

from bundling_airflow import access, review, wishes
from bundling_airflow.access import EDITS, NIGHTLY, Shop, User, may
from bundling_tasks.core.errors import BundlingError

PAGES = {"report": "report.html", "checks": "checks/index.html"}
BANNER = (
    '<p style="margin: 0; padding: .6rem 1rem; background: #fbead7; text-align: center">{}'
    ' <a href="../../review/">Open the Bundles page.</a></p>'
)

app, of_shop = FastAPI(dependencies=[Depends(access.logged_in)], openapi_url=None), APIRouter()


@app.exception_handler(BundlingError)
def in_a_sentence(request: Request, error: BundlingError) -> Response:
    if "text/html" in request.headers.get("accept", ""):
        return PlainTextResponse(str(error), 409)
    return JSONResponse({"detail": str(error)}, 409)


def _prefix(shop: Any) -> str:
    """Links are relative, so that they hold under any base URL."""
    return f"shops/{shop.name}/" if shop.name else ""


@app.get("/choose")
def choose(user: User) -> Response:
    shops = [shop for shop in access.shops().values() if may("GET", user, shop)]
    if len(shops) == 1:
        return RedirectResponse(f"{_prefix(shops[0])}review/")
    links = "".join(f'<li><a href="{escape(_prefix(s))}review/">{escape(s.named(NIGHTLY))}</a>' for s in shops)
    return HTMLResponse(
        '<!doctype html><html lang="en"><title>Bundles</title>'
        '<body style="font: 16px/2 system-ui; color-scheme: light dark; background: Canvas; color: CanvasText">'
        f"<h1>Which shop?</h1><ul>{links or '<li>There is none whose DAGs you may read.'}</ul>"
    )


@app.get("/runs/{dag_id}/{run_id}/{page}")
def of_run(dag_id: str, run_id: str, page: Literal["report", "checks"], user: User) -> Response:
    from airflow.models import DagRun

    from bundling_airflow.shop import run_day

    runs = DagRun.find(dag_id=dag_id, run_id=run_id) if dag_id.startswith("bundling_") else []
    if not runs:
        return PlainTextResponse("Only the runs of the bundling DAGs have this page.", 404)
    shop = access.readable(access.shop_name(dag_id), user)
    day = run_day(shop.config, runs[0], runs[0].conf or {})
    return RedirectResponse(f"../../../{_prefix(shop)}nights/{day}/{PAGES[page]}")


@of_shop.get("/latest")
def latest(of: Shop) -> Response:
    """The report of the night that is on show."""
    from bundling_tasks.core.lake import Night
    from bundling_tasks.core.showing import night_on_show

    config = of.config  # a fault in it is not a missing report
    try:
        night = Night(config, night_on_show(config) or date.max).latest_with("report")
        return RedirectResponse(f"nights/{night.day}/report.html")
    except BundlingError:
        return PlainTextResponse(f"There is no report yet. It appears when {of.named(NIGHTLY)} has run.", 404)


@of_shop.get("/nights/{day}/{path:path}")
def of_night(day: date, path: str, of: Shop) -> Response:
    from bundling_tasks.core import storage
    from bundling_tasks.core.lake import Night
    from bundling_tasks.core.showing import night_on_show

    top, *rest = PurePosixPath(path).parts or [""]
    inside = "/".join(["checks/site", *rest]) if top == "checks" and ".." not in rest else None
    uri = f"{Night(of.config, day).folder}/{path if path == PAGES['report'] else inside}"
    if not storage.info(uri).is_file:
        return PlainTextResponse(
            f"{day} has no such page: its run has not got that far, or the night has expired.", 404
        )
    content = storage.read_bytes(uri)
    if path == PAGES["report"]:
        on_show = night_on_show(of.config)
        said = f"This is the report of {day}."
        said += (
            " Later decisions may not be in it."
            if on_show == day
            else f" Readers see {on_show or 'no night yet'}, and not this night."
        )
        content = content.replace(b"<main>", BANNER.format(said).encode() + b"<main>", 1)
    return Response(content, headers={"Cache-Control": "no-cache"}, media_type=mimetypes.guess_type(uri)[0])


class Click(BaseModel):
    rule: Literal["approve", "pin", "block"] | None  # None takes the pair's decision back
    product_id: wishes.Id
    addon_id: wishes.Id


@of_shop.get("/decisions")
def decisions(of: Shop, user: User) -> dict[str, Any]:
    from bundling_tasks.catalog.decisions import standing

    return {"may_edit": may("PUT", user, of), "decisions": standing(of.config)}


@of_shop.post("/decisions", dependencies=EDITS)
def decide(click: Click, of: Shop, user: User) -> dict[str, Any]:
    from bundling_tasks.catalog.decisions import record

    return record(of.config, click.rule, click.product_id, click.addon_id, user.get_name())


of_shop.include_router(review.router)
app.include_router(of_shop)
app.include_router(of_shop, prefix="/shops/{shop}")
