"""Tell the service of every product, order and refund that it has not acknowledged, so that an outage loses nothing."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

from django.conf import settings
from django.utils import timezone
from django.utils.crypto import salted_hmac
from oscar.core.loading import get_class, get_model

from bundling_oscar import quotes, service, visitors
from bundling_oscar.models import OrderNote, Sent

Product, Order = get_model("catalogue", "Product"), get_model("order", "Order")
PaymentEvent = get_model("order", "PaymentEvent")

HISTORY = timedelta(days=365)
BATCH, PATIENCE_SECONDS = 200, 30
Report = dict[str, Any]


def note_order(order: Any, request: Any, **_: Any) -> None:
    """At the checkout, which waits for nobody: `feed` sends it later."""
    lines = order.basket.all_lines() if order.basket else []
    sales = [sale for line in lines for sale in getattr(line, "bundle_sales", [])]
    OrderNote.objects.create(order=order, visitor=visitors.known(request) or "", sales=sales)


def feed() -> dict[str, int]:
    """How many of each kind were sent."""
    return {
        "products": _send("products", "product_id", _products()),
        "orders": _send("orders", "order_id", _orders()),
        "refunds": _send("refunds", "refund_id", _refunds()),
    }


def _send(kind: str, id_field: str, reports: Iterable[Report]) -> int:
    acknowledged = dict(Sent.objects.filter(key__startswith=kind).values_list("key", "digest"))
    marked = ((Sent(f"{kind}:{report[id_field]}", _digest(report)), report) for report in reports)
    changed = iter([(mark, report) for mark, report in marked if acknowledged.get(mark.key) != mark.digest])
    sent = 0
    while batch := list(islice(changed, BATCH)):
        service.call(f"/v1/shop/{kind}", {kind: [report for _, report in batch]}, seconds=PATIENCE_SECONDS)
        Sent.objects.filter(key__in=[mark.key for mark, _ in batch]).delete()
        Sent.objects.bulk_create(mark for mark, _ in batch)
        sent += len(batch)
    return sent


def _digest(report: Report) -> str:
    return hashlib.sha256(json.dumps(report, sort_keys=True, default=str).encode()).hexdigest()


def _products() -> Iterator[Report]:
    strategy, present = get_class("partner.strategy", "Selector")().strategy(), set()
    for product in Product.objects.select_related("parent").prefetch_related("stockrecords", "categories", "images"):
        info = strategy.fetch_for_parent(product) if product.is_parent else strategy.fetch_for_product(product)
        category, image = product.categories.first(), product.images.first()
        present.add(str(product.pk))
        yield {
            "product_id": str(product.pk),
            "parent_id": product.parent_id and str(product.parent_id),
            "name": product.get_title(),
            "label": product.get_title() if product.is_child else None,
            "category_path": category and " > ".join(each.name for each in category.get_ancestors_and_self()),
            "price": quotes.shown_price(info.price) if info.price.exists else None,
            "tax_rate": quotes.tax_rate(info.price) if info.price.exists else None,
            "currency": info.price.currency or settings.OSCAR_DEFAULT_CURRENCY,
            "in_stock": product.is_public and info.availability.is_available_to_buy,
            "image": image and image.original.url,
            "url": product.get_absolute_url(),
        }
    once_sent = Sent.objects.filter(key__startswith="products").values_list("key", flat=True)
    for deleted in {key.partition(":")[2] for key in once_sent} - present:
        yield {"product_id": deleted, "name": deleted, "currency": settings.OSCAR_DEFAULT_CURRENCY, "in_stock": False}


def _orders() -> Iterator[Report]:
    recent = Order.objects.filter(date_placed__gte=timezone.now() - HISTORY)
    for order in recent.select_related("bundling").prefetch_related("lines").iterator(BATCH):
        note = getattr(order, "bundling", None)
        sales = note.sales if note else []
        bundled = {each for sale in sales for each in sale.get("bundled") or [sale["addon"]]}  # release 0.4 noted one
        lines = [line for line in order.lines.all() if line.product_id]
        yield {
            "order_id": order.number,
            "placed_at": order.date_placed.isoformat(),
            "status": "cancelled" if order.status.lower().startswith("cancel") else "placed",
            "shopper": (note.visitor or None) if note else _pseudonym(order),
            "currency": order.currency,
            "lines": [_line(line, line.quantity) | {"bundled": line.product_id in bundled} for line in lines],
            "bundles": sales,
        }


def _pseudonym(order: Any) -> str | None:
    """For an order from before we were installed, so that a regular's habit counts once."""
    customer = order.user_id or order.guest_email.lower()
    return f"past-{salted_hmac('bundling', str(customer)).hexdigest()[:24]}" if customer else None


def _refunds() -> Iterator[Report]:
    """Oscar leaves refunds to each shop. Ours are payment events of a type whose name starts with Refund."""
    recent = PaymentEvent.objects.filter(order__date_placed__gte=timezone.now() - HISTORY)
    for event in recent.filter(event_type__name__istartswith="refund"):
        returned = event.line_quantities.filter(line__product__isnull=False, quantity__gt=0)
        yield {
            "refund_id": str(event.pk),
            "order_id": event.order.number,
            "refunded_at": event.date_created.isoformat(),
            "lines": [_line(each.line, each.quantity) for each in returned],
        }


def _line(line: Any, quantity: int) -> Report:
    total = round(line.line_price_excl_tax * quantity / line.quantity, 2)
    return {"product_id": str(line.product_id), "name": line.title, "quantity": quantity, "total": total}
