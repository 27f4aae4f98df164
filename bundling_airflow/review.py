"""The Bundles page: its files, its data, and what its buttons do. `bundling_tasks.review` has the logic."""

import io
import mimetypes
import tempfile
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, Field

from bundling_airflow.access import EDITS, NIGHTLY, Shop, User, may
from bundling_airflow.wishes import Id, Wish
from bundling_tasks.core.errors import BundlingError

APPLY = "bundling_apply"
# No other site may put the buttons under a visitor's pointer, and the page runs no script but its own.
POLICY = {"Content-Security-Policy": "frame-ancestors 'self'; script-src 'self'", "Cache-Control": "no-cache"}
PAGE = files("bundling_airflow") / "page"
MOST_WISHES = 500
Wishes = Annotated[list[Wish], Field(max_length=MOST_WISHES)]

router = APIRouter(prefix="/review")


def _on_show(shop: Any) -> Any:
    from bundling_tasks.core.showing import published_night
    from bundling_tasks.pipeline.migrations import upgrade

    if published_night(shop.config) is None:
        raise BundlingError(f"No night is on show yet. The bundles appear when {shop.named(NIGHTLY)} has run.")
    upgrade(shop.config)
    return published_night(shop.config)


def _board(shop: Any) -> Any:
    from bundling_tasks.review.board import Board

    return Board(_on_show(shop))


def _file(name: str) -> Response:
    content = (PAGE / name).read_bytes()
    return Response(content, headers=POLICY, media_type=mimetypes.guess_type(name)[0])


@router.get("/")
def page(of: Shop) -> Response:
    return _file("index.html")


@router.get("/files/{name}")
def page_file(name: str) -> Response:
    if name not in {each.name for each in PAGE.iterdir()}:
        raise HTTPException(404)
    return _file(name)


@router.get("/view")
def view(
    of: Shop,
    user: User,
    tab: Literal["queue", "sets", "multi_buys", "aisle", "products", "calendar", "decisions", "sales"] = "queue",
    aisle: str = "",
    q: str = "",
    product: str = "",
    first: date | None = None,
    last: date | None = None,
) -> dict[str, Any]:
    from bundling_tasks.review.takings import Takings

    board = _board(of)
    found = {"overview": board.overview(), "may_edit": may("PUT", user, of), "job": job(of)}
    if tab == "sales":
        return found | {"sales": Takings(board.night).between(first, last)}
    if tab == "products":
        found["matches"] = board.products.search(q) if q.strip() else None
        return found | {"list": board.product(product) if product else None}
    lists = {
        "queue": board.queue,
        "sets": board.sets,
        "multi_buys": board.multi_buys,
        "aisle": lambda: board.aisle(aisle),
        "calendar": lambda: board.calendar(q),
        "decisions": lambda: board.decisions(q),
    }
    return found | {"list": lists[tab]()}


@router.get("/search")
def search(of: Shop, q: str) -> dict[str, Any]:
    from bundling_tasks.review.shop_products import ShopProducts

    return ShopProducts(_on_show(of)).search(q)


@router.get("/categories")
def categories(of: Shop) -> list[str]:
    from bundling_tasks.review.shop_products import ShopProducts

    return ShopProducts(_on_show(of)).categories()


@router.post("/preview", dependencies=EDITS)
def preview(wishes: Wishes, of: Shop) -> list[dict[str, Any]]:
    board = _board(of)
    return [board.preview(wish.rule or "approve", wish.checked().offer) for wish in wishes]


@router.post("/decide", dependencies=EDITS)
def decide(wishes: Wishes, of: Shop, user: User) -> dict[str, Any]:
    from bundling_tasks.review import deciding

    return deciding.decide(_on_show(of), [wish.checked() for wish in wishes], user.get_name())


@router.post("/undo", dependencies=EDITS)
def undo(steps: Annotated[list[Id], Field(max_length=MOST_WISHES)], of: Shop, user: User) -> dict[str, int]:
    from bundling_tasks.review import deciding

    return {"undone": deciding.undo(of.config, steps, user.get_name())}


@router.get("/outlook")
def outlook(of: Shop) -> str:
    from bundling_tasks.review import testing

    return testing.outlook(_on_show(of))


class Job(BaseModel):
    test: Literal["leave", "start", "stop"] = "leave"


@router.post("/job", dependencies=EDITS)
def start_job(wanted: Job, of: Shop, user: User) -> dict[str, Any] | None:
    """Publishing runs as a DAG, on a worker and with a log."""
    from airflow.api.common.trigger_dag import trigger_dag
    from airflow.models import DagModel
    from airflow.utils.types import DagRunTriggeredByType

    model = DagModel.get_dagmodel(of.named(APPLY))
    if model is None or model.is_paused:
        raise HTTPException(
            409, f"The DAG {of.named(APPLY)} is paused or not loaded. Ask your engineer to switch it on."
        )
    by = DagRunTriggeredByType.UI
    trigger_dag(of.named(APPLY), triggered_by=by, triggering_user_name=user.get_name(), conf=wanted.model_dump())
    return job(of)


@router.get("/job")
def job(of: Shop) -> dict[str, Any] | None:
    """The newest run of that DAG, and what it had to say."""
    from airflow.models import DagRun
    from airflow.utils.session import create_session
    from sqlalchemy import select

    from bundling_airflow.actions import outcome_of

    newest = select(DagRun.run_id, DagRun.state).where(DagRun.dag_id == of.named(APPLY)).order_by(DagRun.id.desc())
    with create_session(scoped=False) as session:
        run = session.execute(newest.limit(1)).first()
    return run and {"state": run.state, "said": outcome_of(of.config, run.run_id)}


@router.get("/download/{what}")
def download(what: Literal["price-list", "shopify", "woocommerce", "magento"], of: Shop) -> Response:
    from bundling_tasks.cli.exports import price_lists
    from bundling_tasks.cli.spreadsheets import write_workbook
    from bundling_tasks.storefronts.import_files import write_storefront_file

    night = _on_show(of)
    if what == "price-list":
        with tempfile.TemporaryDirectory() as folder:
            write_workbook(price_lists(night), path := Path(folder) / f"price-list-{night.day}.xlsx")
            name, content = path.name, path.read_bytes()
    else:
        write_storefront_file(night, what, stream := io.StringIO())
        name, content = f"{what}-{night.day}.csv", stream.getvalue().encode()
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, media_type=mimetypes.guess_type(name)[0])
