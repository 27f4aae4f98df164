"""The web pages that the plugin adds: each shop's reports and Data Docs, and the merchandiser's decisions."""

import mimetypes
import os
from datetime import date
from html import escape
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse
from pydantic import BaseModel, Field

PAGES = {"report": "report.html", "checks": "checks/index.html"}
NIGHTLY = "bundling_nightly"


async def logged_in(request: Request) -> Any:
    """Airflow leaves a plugin's routes open, so every one of ours depends on this."""
    from airflow.api_fastapi.auth.managers.base_auth_manager import COOKIE_NAME_JWT_TOKEN
    from airflow.api_fastapi.core_api.security import resolve_user_from_token

    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return await resolve_user_from_token(
        token if scheme.lower() == "bearer" else request.cookies.get(COOKIE_NAME_JWT_TOKEN)
    )


User = Annotated[Any, Depends(logged_in)]


def _may(method: Any, user: Any, shop: Any) -> bool:
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagDetails
    from airflow.models import DagModel

    dag_id = shop.named(NIGHTLY)
    details = DagDetails(id=dag_id, team_name=DagModel.get_team_name(dag_id))
    return get_auth_manager().is_authorized_dag(method=method, details=details, user=user)


def _shops() -> dict[str, Any]:
    """By name, from the DAGs that Airflow has loaded."""
    from airflow.models import DagModel
    from airflow.utils.session import create_session
    from sqlalchemy import select

    from bundling_airflow.shop import DESCRIPTION, Shop

    ours = select(DagModel.dag_id, DagModel.description).where(
        DagModel.dag_id.startswith(NIGHTLY), DagModel.description.startswith(DESCRIPTION), ~DagModel.is_stale
    )
    with create_session() as session:
        paths = {
            dag_id[len(NIGHTLY) + 1 :]: str(text).removeprefix(DESCRIPTION) for dag_id, text in session.execute(ours)
        }
    if "BUNDLING_CONFIG" in os.environ:
        paths[""] = os.environ["BUNDLING_CONFIG"]
    return {name: Shop(path, name) for name, path in sorted(paths.items())}


def _readable(name: str, user: Any) -> Any:
    if not (shop := _shops().get(name)):
        raise HTTPException(404, "This Airflow has no such shop.")
    if not _may("GET", user, shop):
        raise HTTPException(403, f"You may not read {shop.named(NIGHTLY)}.")
    return shop


def shop_of(request: Request, user: User) -> Any:
    return _readable(request.path_params.get("shop", ""), user)


Shop = Annotated[Any, Depends(shop_of)]
app, of_shop = FastAPI(dependencies=[Depends(logged_in)], openapi_url=None), APIRouter()


def _prefix(shop: Any) -> str:
    """Links are relative, so that they hold under any base URL."""
    return f"shops/{shop.name}/" if shop.name else ""


@app.get("/choose")
def choose(user: User) -> Response:
    shops = [shop for shop in _shops().values() if _may("GET", user, shop)]
    if len(shops) == 1:
        return RedirectResponse(f"{_prefix(shops[0])}latest")
    links = "".join(f'<li><a href="{escape(_prefix(s))}latest">{escape(s.named(NIGHTLY))}</a>' for s in shops)
    return HTMLResponse(
        '<!doctype html><html lang="en"><title>Bundles</title><body style="font: 16px/2 system-ui; background: #fff">'
        f"<h1>Which shop?</h1><ul>{links or '<li>There is none whose DAGs you may read.'}</ul>"
    )


@app.get("/runs/{dag_id}/{run_id}/{page}")
def of_run(dag_id: str, run_id: str, page: Literal["report", "checks"], user: User) -> Response:
    from airflow.models import DagRun

    from bundling_airflow.shop import run_day

    runs = DagRun.find(dag_id=dag_id, run_id=run_id) if dag_id.startswith("bundling_") else []
    if not runs:
        return PlainTextResponse("Only the runs of the bundling DAGs have this page.", 404)
    shop = _readable("".join(dag_id.split("_", 2)[2:]), user)
    day = run_day(shop.config, runs[0], runs[0].conf or {})
    return RedirectResponse(f"../../../{_prefix(shop)}nights/{day}/{PAGES[page]}")


@of_shop.get("/latest")
def latest(of: Shop) -> Response:
    from bundling_tasks.core.errors import BundlingError
    from bundling_tasks.core.lake import Night

    try:
        return RedirectResponse(f"nights/{Night(of.config, date.max).latest_with('report').day}/report.html")
    except BundlingError:
        return PlainTextResponse(f"There is no report yet. It appears when {of.named(NIGHTLY)} has run.", 404)


@of_shop.get("/nights/{day}/{path:path}")
def of_night(day: date, path: str, of: Shop) -> Response:
    from importlib.resources import files

    from bundling_tasks.core import storage
    from bundling_tasks.core.lake import Night

    top, *rest = PurePosixPath(path).parts or [""]
    inside = "/".join(["checks/site", *rest]) if top == "checks" and ".." not in rest else None
    uri = f"{Night(of.config, day).folder}/{path if path == PAGES['report'] else inside}"
    if not storage.info(uri).is_file:
        return PlainTextResponse(
            f"{day} has no such page: its run has not got that far, or the night has expired.", 404
        )
    content = storage.read_bytes(uri)
    if path == PAGES["report"]:  # the buttons work only here, so the stored page has none
        content += b"<script>" + (files("bundling_airflow") / "decide.js").read_bytes() + b"</script>"
    # No other site may put the buttons under a visitor's pointer.
    headers = {"Content-Security-Policy": "frame-ancestors 'self'"}
    return Response(content, headers=headers, media_type=mimetypes.guess_type(uri)[0])


class Click(BaseModel):
    rule: Literal["approve", "pin", "block"] | None  # None takes the pair's decision back
    product_id: str = Field(min_length=1, max_length=1000)
    addon_id: str = Field(min_length=1, max_length=1000)


def from_our_page(request: Request) -> None:
    """A form on another site can send the login cookie, but no header; a script there must say where it is from."""
    from airflow.configuration import conf

    headers = request.headers
    ours = {headers.get("host"), urlsplit(conf.get("api", "base_url", fallback="") or "").netloc}
    if "sec-fetch-site" in headers:
        foreign = headers["sec-fetch-site"] != "same-origin"
    else:
        foreign = "origin" in headers and urlsplit(headers["origin"]).netloc not in ours - {""}
    if foreign or headers.get("x-requested-with") != "bundling":
        raise HTTPException(403, "A decision must come from the report's own page.")


@of_shop.get("/decisions")
def decisions(of: Shop, user: User) -> dict[str, Any]:
    from bundling_tasks.bundles.decisions import standing

    return {"may_edit": _may("PUT", user, of), "decisions": standing(of.config)}


@of_shop.post("/decisions", dependencies=[Depends(from_our_page)])
def decide(click: Click, of: Shop, user: User) -> dict[str, Any]:
    from bundling_tasks.bundles.decisions import record

    if not _may("PUT", user, of):
        raise HTTPException(403, f"Deciding needs the permission to edit {of.named(NIGHTLY)}.")
    return record(of.config, click.rule, click.product_id, click.addon_id, user.get_name())


app.include_router(of_shop)
app.include_router(of_shop, prefix="/shops/{shop}")
