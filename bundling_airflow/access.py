"""Who may see and change which shop, for the plugin's pages."""

import os
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

from fastapi import Depends, HTTPException, Request

NIGHTLY = "bundling_nightly"


async def logged_in(request: Request) -> Any:
    """Airflow leaves a plugin's routes open, so every one of ours depends on this. A person is sent to sign in."""
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.base_auth_manager import COOKIE_NAME_JWT_TOKEN
    from airflow.api_fastapi.core_api.security import resolve_user_from_token

    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    try:
        return await resolve_user_from_token(
            token if scheme.lower() == "bearer" else request.cookies.get(COOKIE_NAME_JWT_TOKEN)
        )
    except HTTPException:
        if scheme or "text/html" not in request.headers.get("accept", ""):
            raise
        sign_in = f"{get_auth_manager().get_url_login()}?next={quote(str(request.url), safe='')}"
        raise HTTPException(303, headers={"Location": sign_in}) from None


User = Annotated[Any, Depends(logged_in)]


def may(method: Any, user: Any, shop: Any) -> bool:
    from airflow.api_fastapi.app import get_auth_manager
    from airflow.api_fastapi.auth.managers.models.resource_details import DagDetails
    from airflow.models import DagModel

    dag_id = shop.named(NIGHTLY)
    details = DagDetails(id=dag_id, team_name=DagModel.get_team_name(dag_id))
    return get_auth_manager().is_authorized_dag(method=method, details=details, user=user)


def shops() -> dict[str, Any]:
    """By name, from the DAGs that Airflow has loaded."""
    from airflow.models import DagModel
    from airflow.utils.session import create_session
    from sqlalchemy import select

    from bundling_airflow.shop import DESCRIPTION, Shop

    ours = select(DagModel.dag_id, DagModel.description).where(
        DagModel.dag_id.startswith(NIGHTLY), DagModel.description.startswith(DESCRIPTION), ~DagModel.is_stale
    )
    with create_session(scoped=False) as session:
        paths = {
            dag_id[len(NIGHTLY) + 1 :]: str(text).removeprefix(DESCRIPTION) for dag_id, text in session.execute(ours)
        }
    if "BUNDLING_CONFIG" in os.environ:
        paths[""] = os.environ["BUNDLING_CONFIG"]
    return {name: Shop(path, name) for name, path in sorted(paths.items())}


def shop_name(dag_id: str) -> str:
    return "".join(dag_id.split("_", 2)[2:])


def readable(name: str, user: Any) -> Any:
    if not (shop := shops().get(name)):
        raise HTTPException(404, "This Airflow has no such shop.")
    if not may("GET", user, shop):
        raise HTTPException(403, f"You may not read {shop.named(NIGHTLY)}.")
    return shop


def _shop_of(request: Request, user: User) -> Any:
    return readable(request.path_params.get("shop", ""), user)


Shop = Annotated[Any, Depends(_shop_of)]


def may_edit_from_our_page(request: Request, shop: Shop, user: User) -> None:
    """A form on another site can send the login cookie, but no header; a script there must say where it is from."""
    from airflow.configuration import conf

    headers = request.headers
    ours = {headers.get("host"), urlsplit(conf.get("api", "base_url", fallback="") or "").netloc}
    if "sec-fetch-site" in headers:
        foreign = headers["sec-fetch-site"] != "same-origin"
    else:
        foreign = "origin" in headers and urlsplit(headers["origin"]).netloc not in ours - {""}
    if foreign or headers.get("x-requested-with") != "bundling":
        raise HTTPException(403, "A decision must come from the Bundles page itself.")
    if not may("PUT", user, shop):
        raise HTTPException(403, f"That needs the permission to edit {shop.named(NIGHTLY)}.")


EDITS = [Depends(may_edit_from_our_page)]
