"""Fill the sample shop with products, and with two months of made-up orders."""

import io
import random
from datetime import timedelta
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
ORDERS, DAYS, CUSTOMERS = 900, 60, 500
IN_STOCK = 100_000


@transaction.atomic
def fill() -> list[tuple[int, int]]:
    """It returns the ids of each pair."""
    get_model("address", "Country").objects.create(
        iso_3166_1_a2="DE", name="Germany", printable_name="Germany", is_shipping_country=True
    )
    kind = get_model("catalogue", "ProductClass").objects.create(name="Goods")
    partner = get_model("partner", "Partner").objects.create(name="Warehouse")
    pairs = [[_product(kind, partner, *listed) for listed in pair] for pair in PAIRS]
    _past_orders(pairs)
    return [(main.pk, addon.pk) for main, addon in pairs]


def _product(kind: Any, partner: Any, name: str, category: str, prices: str | dict[str, str]) -> Any:
    products = get_model("catalogue", "Product").objects
    product = products.create(
        title=name, product_class=kind, structure="parent" if isinstance(prices, dict) else "standalone"
    )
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


def _past_orders(pairs: list[list[Any]]) -> None:
    draw, noon = random.Random(0), timezone.now().replace(hour=12, minute=0)
    records = {
        product: list(
            get_model("partner", "StockRecord").objects.filter(product__in=[product, *product.children.all()])
        )
        for pair in pairs
        for product in pair
    }
    for number in range(ORDERS):
        products = draw.choice(pairs) if draw.random() < 0.4 else draw.sample(list(records), draw.choice([1, 1, 2]))
        bought = [draw.choice(records[product]) for product in products]
        total = sum(record.price for record in bought)
        order = get_model("order", "Order").objects.create(
            number=f"P{number}",
            guest_email=f"customer{draw.randrange(CUSTOMERS)}@example.com",
            date_placed=noon - timedelta(days=1 + number % DAYS),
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
