"""Where the shop's files are, and how they are read."""

import re
from datetime import date
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_serializer

from bundling_tasks.core.config.section import OR_AUTO, Count, Location, Section
from bundling_tasks.core.connections import Url, is_database


class Columns(Section):
    """For each kind of file, our column's name -> the file's."""

    events: dict[str, str] = {}
    orders: dict[str, str] = {}
    catalog: dict[str, str] = {}
    exposures: dict[str, str] = {}
    rules: dict[str, str] = {}


def _as_texts(given: Any) -> list[str]:
    """Cells are compared as text, so 3 is "3" and true is "true"."""
    values = given if isinstance(given, list) else [given]
    if not values or not all(isinstance(value, str | int) and "\0" not in str(value) for value in values):
        raise ValueError(
            'must be a value or a list of values, such as "DE" or ["DE", "AT"]; put a dotted name in quotes'
        )
    return [str(value).lower() if isinstance(value, bool) else str(value).strip() for value in values]


class Reading(Section):
    """How files are understood. Changing any of this reads every file again."""

    timezone: str = "UTC"
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    product_key: Literal["id", "name"] = "id"
    list_views: Literal["keep", "ignore"] = "keep"
    shared_ids: list[str] = []
    where: dict[str, Annotated[list[str], BeforeValidator(_as_texts)]] = {}
    columns: Columns = Columns()
    event_types: dict[str, Literal["view", "cart", "purchase", "refund", "ignore"]] = {}
    actions: dict[str, Literal["view", "click", "cart", "purchase", "holdout", "ignore"]] = {}

    @model_serializer(mode="wrap")
    def _without_an_empty_where(self, serialize: Any) -> dict[str, Any]:
        """What the lake holds is keyed by these settings, and one that is not used must not change the keys."""
        settings = serialize(self)
        if not self.where:
            settings.pop("where", None)
        return settings

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("is not a time zone; use a name such as Europe/Berlin or UTC") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"abcd".decode(name or "utf-8", "replace")
        except LookupError:
            raise ValueError("is not an encoding; use a name such as utf-8, cp1250 or shift_jis") from None
        return name


def _table_name(name: str) -> str:
    if not re.fullmatch(r'(("[^"`]+"|\w+(-\w+)*)\.){0,2}("[^"`]+"|[\w$]+\*?)', name):
        raise ValueError("is not the name of a table or view, such as shop.orders or analytics_123.events_*")
    return name


TableName = Annotated[str, AfterValidator(_table_name)]
Origin = Annotated[Location, AfterValidator(lambda place: Url(place) if is_database(place) else place)]


class Tables(Section):
    """For each input that is a database, its table or view."""

    events: TableName | None = None
    catalog: TableName | None = None
    exposures: TableName | None = None


class Input(Reading):
    events: Origin
    orders: Location | None = None
    catalog: Origin | None = None
    exposures: Origin | None = None
    rules: Origin | None = None
    currency: Annotated[str, Field(pattern="^[A-Z]{3}$")] | None = None
    vat: Annotated[float, Field(ge=0, lt=1)] | None = None
    prices: Literal["auto", "catalog", "paid"] = "auto"
    tables: Tables = Tables()
    exclude: list[str] = []
    merchandise: list[str] = []
    closed_days: list[date] = []
    wait_minutes: Annotated[float, Field(ge=0)] = 180

    @property
    def reading(self) -> Reading:
        return Reading(**self.model_dump(include=set(Reading.model_fields)))


# The longest, with a margin, is the 60 weeks that seasons need anyway. Whole steps keep most nights' windows alike.
USUAL_WINDOW, LONGEST_WINDOW, WINDOW_STEP = 182, 378, 28


class Window(Section):
    days: Annotated[Count | None, OR_AUTO] = None

    @property
    def lengths(self) -> range:
        """In days. A night takes the first that holds enough orders."""
        if self.days is None:
            return range(USUAL_WINDOW, LONGEST_WINDOW + 1, WINDOW_STEP)
        return range(self.days, self.days + 1)


class Sessions(Section):
    gap_minutes: Count = 30
    max_viewed: Count = 2000
    max_bought: Count = 500
    max_events: Count = 10_000
    max_hours: Count = 24
