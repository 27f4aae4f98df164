"""The routes of the shop's own server. `limits.py` has already checked its key."""

from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

from fastapi import APIRouter, Security
from fastapi.security import HTTPBearer

from bundling_tasks.core import inbox
from bundling_tasks.core.inbox import Record
from bundling_tasks.serving import shapes
from bundling_tasks.serving.choosing import check_redeemable
from bundling_tasks.serving.service import Service, now
from bundling_tasks.serving.tokens import RefusedError, Token

EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)


def shop_routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/shop", dependencies=[Security(HTTPBearer(description="The shop's key."))])

    def redeem(claim: shapes.Claim) -> tuple[Token, shapes.Terms]:
        snapshot, token = service.snapshot, service.signer.read(claim.token)
        check_redeemable(snapshot, token, claim.shopper)
        bundle = token.bundle
        return token, shapes.Terms(
            main=bundle.main,
            addon=bundle.addon,
            main_platform_id=snapshot.product(bundle.main)["platform_id"],
            addon_platform_id=snapshot.product(bundle.addon)["platform_id"],
            discount=format(Decimal(str(bundle.discount)), "f"),
            expires=token.expires,
        )

    async def store(kind: str, records: list[Record]) -> shapes.Stored:
        if records:
            await service.recorder.record(kind, [record | {"received_at": now()} for record in records])
        return shapes.Stored(stored=len(records))

    @router.post("/check", summary="A token's terms, if this shopper may have them now")
    async def check(claim: shapes.Claim) -> shapes.Terms:
        return redeem(claim)[1]

    @router.post("/carts", summary="The same, and log that the bundle went into a cart")
    async def carts(claim: shapes.Claim) -> shapes.Terms:
        token, terms = redeem(claim)
        if token.shopper:
            await service.recorder.record(inbox.EXPOSURES, [service.exposure(token, "cart")])
        return terms

    @router.post("/orders", summary="Report orders. One that is sent again replaces what was sent before")
    async def orders(sent: shapes.Orders) -> shapes.Stored:
        return await store(inbox.ORDERS, [_order_record(service, order) for order in sent.orders])

    @router.post("/refunds", summary="Report refunds")
    async def refunds(sent: shapes.Refunds) -> shapes.Stored:
        records = [each.model_dump(mode="json") | {"refunded_at": _past(each.refunded_at)} for each in sent.refunds]
        return await store(inbox.ORDERS, records)

    @router.post("/products", summary="Report products and variants that are new or have changed")
    async def products(sent: shapes.Products) -> shapes.Stored:
        return await store(inbox.PRODUCTS, [product.model_dump(mode="json") for product in sent.products])

    return router


def _order_record(service: Service, order: shapes.Order) -> Record:
    """The order stands even if a token does not; it then counts as no sale of a bundle."""
    record: Record = order.model_dump(mode="json") | {"placed_at": _past(order.placed_at), "bundles": []}
    for sale in order.bundles:
        with suppress(RefusedError):
            token = service.signer.read(sale.token)
            if token.held_out or (token.shopper and order.shopper and token.shopper != order.shopper):
                continue
            exposure = service.exposure(token, "purchase") | sale.model_dump(mode="json", exclude={"token"})
            if not (order.shopper and token.shopper):  # it was bought without consent, outside any test
                exposure |= {"shopper": None, "test": None, "deal": None}
            record["bundles"].append(exposure | {"at": record["placed_at"]})
    return record


def _past(moment: datetime) -> str:
    """A shop's clock may be wrong, and no night must wait for its order."""
    return min(max(moment, EARLIEST), datetime.now(UTC)).astimezone(UTC).isoformat(timespec="microseconds")
