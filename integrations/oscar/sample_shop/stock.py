"""Fill the sample shop with products, and with two months of made-up orders."""

import io
import random
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from django.core.files.base import ContentFile
from django.db import transaction
from django.utils import timezone
from oscar.apps.catalogue.categories import create_from_breadcrumbs
from oscar.core.loading import get_model
from PIL import Image, ImageDraw

# Each is a name, a category, and a price or each variant's. The two of a pair are often bought together.
PAIRS: list[tuple[Any, Any]] = [
    (("Green tea", "Drinks > Tea", "6.50"), ("Teapot", "Kitchen > Pots", {"Small": "18.00", "Large": "24.95"})),
    (
        ("Coffee beans", "Drinks > Coffee", {"250 g": "7.90", "1 kg": "26.00"}),
        ("Paper filters", "Kitchen > Brewing", "3.45"),
    ),
    (("Spaghetti", "Pantry > Pasta", "2.20"), ("Tomato sauce", "Pantry > Sauces", "3.80")),
    (("Notebook", "Desk > Paper", "9.00"), ("Fountain pen", "Desk > Pens", "21.00")),
    (("Dinner candles", "Home > Candles", "5.60"), ("Candlestick", "Home > Holders", "14.00")),
    (("Basil seeds", "Garden > Seeds", "2.75"), ("Clay pot", "Garden > Planters", "8.40")),
]
MEAL = [
    ("Curry paste", "Pantry > Spices", "4.20"),
    ("Basmati rice", "Pantry > Rice", "3.10"),
    ("Jasmine rice", "Pantry > Rice", "3.60"),
    ("Naan", "Pantry > Bread", "2.40"),
]
SOCKS = ("Wool socks", "Clothes > Socks", {"Grey": "8.00", "Striped": "9.50"})
ORDERS, DAYS, CUSTOMERS = 900, 60, 500
IN_STOCK = 100_000


@transaction.atomic
def fill() -> list[dict[str, Any]]:
    """It returns the rules that approve each pair, a set with a choice for one price, and a multi-buy's two tiers."""
    get_model("address", "Country").objects.create(
        iso_3166_1_a2="DE", name="Germany", printable_name="Germany", is_shipping_country=True
    )
    pairs = [[add_product(*listed) for listed in pair] for pair in PAIRS]
    curry, basmati, jasmine, naan = (add_product(*listed) for listed in MEAL)
    socks = add_product(*SOCKS)
    _past_orders([*pairs, [curry, basmati, naan], [curry, jasmine, naan], [socks]])
    meal = {"product_id": curry.pk, "addon_choices": f"{basmati.pk};{jasmine.pk}", "addon_2_id": naan.pk}
    rules = [
        *({"product_id": main.pk, "addon_id": addon.pk, "value": "10%"} for main, addon in pairs),
        meal | {"price": "8.50", "campaign": "Curry night"},
        {"product_id": socks.pk, "quantity": 2, "value": "10%"},
        {"product_id": socks.pk, "quantity": 3, "value": "20%"},
    ]
    return [{"rule": "approve"} | rule for rule in rules]


def add_product(name: str, category: str | None, prices: str | dict[str, str]) -> Any:
    kind, _ = get_model("catalogue", "ProductClass").objects.get_or_create(name="Goods")
    partner, _ = get_model("partner", "Partner").objects.get_or_create(name="Warehouse")
    products = get_model("catalogue", "Product").objects
    product = products.create(
        title=name, product_class=kind, structure="parent" if isinstance(prices, dict) else "standalone"
    )
    if category:
        product.categories.add(create_from_breadcrumbs(category))
    product.images.create(original=ContentFile(_picture(name), f"{product.slug}.png"))
    for label, price in prices.items() if isinstance(prices, dict) else [("", prices)]:
        sold = products.create(title=f"{name}, {label}", parent=product, structure="child") if label else product
        sold.stockrecords.create(partner=partner, partner_sku=str(sold.pk), price=Decimal(price), num_in_stock=IN_STOCK)
    return product


def _picture(name: str) -> bytes:
    picture = Image.new("RGB", (400, 400), f"hsl({random.Random(name).randrange(360)}, 45%, 45%)")
    ImageDraw.Draw(picture).text((200, 200), name.replace(" ", "\n"), anchor="mm", align="center", font_size=80)
    picture.save(content := io.BytesIO(), "PNG")
    return content.getvalue()


def _past_orders(baskets: list[list[Any]]) -> None:
    """Some are one of those baskets, and the rest are drawn at random."""
    draw, noon = random.Random(0), timezone.now().replace(hour=12, minute=0)
    records = {
        product: list(
            get_model("partner", "StockRecord").objects.filter(product__in=[product, *product.children.all()])
        )
        for basket in baskets
        for product in basket
    }
    for number in range(ORDERS):
        products = draw.choice(baskets) if draw.random() < 0.4 else draw.sample(list(records), draw.choice([1, 1, 2]))
        bought = [draw.choice(records[product]) for product in products]
        add_order(f"P{number}", draw.randrange(CUSTOMERS), noon - timedelta(days=1 + number % DAYS), bought)


def add_order(number: str, customer: int, placed: datetime, bought: list[Any]) -> None:
    """Of one unit for each of those stock records."""
    total = sum(record.price for record in bought)
    order = get_model("order", "Order").objects.create(
        number=number,
        guest_email=f"customer{customer}@example.com",
        date_placed=placed,
        total_incl_tax=total,
        total_excl_tax=total,
    )
    for record in bought:
        prices = {
            f"line_price{when}_{tax}_tax": record.price
            for when in ("", "_before_discounts")
            for tax in ("incl", "excl")
        }
        title = record.product.title
        order.lines.create(product_id=record.product_id, title=title, quantity=1, num_allocated=0, **prices)
