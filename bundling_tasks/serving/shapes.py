"""What the routes take and give. A field that is not listed here is dropped, and so never reaches the inbox."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, Field

MOST_RECORDS, MOST_LINES = 500, 1000  # in one request, and in one order

Id = Annotated[str, Field(min_length=1, max_length=256)]
Text = Annotated[str, Field(max_length=1000)]
TokenText = Annotated[str, Field(min_length=1, max_length=4000)]
VISITOR_ID = r"^[A-Za-z0-9._:-]{1,128}$"  # which leaves out an e-mail address
VisitorId = Annotated[str, Field(pattern=VISITOR_ID, description="A random id that the shop's server issued.")]
Money = Annotated[Decimal, Field(ge=0, le=10**12)]
Quantity = Annotated[float, Field(gt=0, le=10**6)]
Currency = Annotated[str, Field(pattern="^[A-Z]{3}$")]


class Variant(BaseModel):
    variant_id: str
    label: str
    price: str
    offer_price: str = Field(description="Its price within the bundle.")
    in_stock: bool
    platform_id: str | None


class Item(BaseModel):
    product_id: str
    name: str
    price: str
    offer_price: str = Field(description="Its price within the bundle.")
    image: str | None
    url: str | None
    platform_id: str | None
    variants: list[Variant]


class Offer(BaseModel):
    token: str
    currency: str = Field(description="ISO 4217. XXX if the shop has not said.")
    discount: str = Field(description="The share that is taken off the add-on's price.")
    list_price: str
    bundle_price: str
    items: list[Item] = Field(description="The main product comes first.")


class Offers(BaseModel):
    offers: list[Offer] = Field(description="Best first.")
    token: str | None = Field(
        None, description="Only for a held-out shopper, to log where a bundle would have been seen."
    )


class Health(BaseModel):
    night: str | None = Field(description="The night being served; null until one is published.")
    test: str | None


class Problem(BaseModel):
    reason: str = Field(description="Such as invalid, expired, withdrawn or other_shopper.")
    detail: str


class Event(BaseModel):
    token: TokenText
    action: Literal["view", "click", "holdout"]


class Claim(BaseModel):
    token: TokenText
    shopper: VisitorId | None = Field(None, description="From the shop's own cookie, never from the page.")


class Terms(BaseModel):
    main: str
    addon: str
    main_platform_id: str | None
    addon_platform_id: str | None
    discount: str
    expires: int = Field(description="Seconds since 1970.")


class Line(BaseModel):
    product_id: Id = Field(description="The variant's, if it has one.")
    name: Text | None = None
    quantity: Quantity
    total: Money = Field(description="For the whole line, after discounts and without tax.")
    bundled: bool = Field(False, description="Whether it was a bundle's add-on.")


class BundleSale(BaseModel):
    token: TokenText
    revenue: Money = Field(description="Paid for its main product and its add-on.")
    discount_given: Money


class Order(BaseModel):
    order_id: Id
    placed_at: AwareDatetime
    status: Literal["placed", "cancelled"] = "placed"
    shopper: VisitorId | None = None
    currency: Currency
    lines: list[Line] = Field(max_length=MOST_LINES)
    bundles: list[BundleSale] = Field([], max_length=MOST_LINES)


class Refund(BaseModel):
    refund_id: Id
    order_id: Id
    refunded_at: AwareDatetime
    lines: list[Line] = Field(max_length=MOST_LINES)


class Product(BaseModel):
    product_id: Id
    parent_id: Id | None = Field(None, description="For a variant.")
    platform_id: Id | None = None
    name: Text
    label: Text | None = Field(None, description="What sets a variant apart, such as Blue, L.")
    category_path: Text | None = Field(None, description="Such as Home > Kitchen > Mugs.")
    brand: Text | None = None
    price: Money | None = None
    cost: Money | None = None
    currency: Currency
    in_stock: bool = Field(description="False too for a product that has been hidden or deleted.")
    image: Text | None = None
    url: Text | None = None


class Orders(BaseModel):
    orders: list[Order] = Field(max_length=MOST_RECORDS)


class Refunds(BaseModel):
    refunds: list[Refund] = Field(max_length=MOST_RECORDS)


class Products(BaseModel):
    products: list[Product] = Field(max_length=MOST_RECORDS)


class Stored(BaseModel):
    stored: int
