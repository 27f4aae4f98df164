"""What the Bundles page sends when a merchandiser decides on an offer, or asks what it would cost."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from bundling_tasks.core.errors import BundlingError

Id = Annotated[str, Field(min_length=1, max_length=1000)]


class Place(BaseModel):
    choices: list[Id] = []
    quantity: int = Field(1, ge=1)
    category: Id | None = None


class Wish(BaseModel):
    rule: Literal["approve", "pin", "block"] | None
    places: list[Place] = Field(min_length=1)
    value: float | None = Field(None, ge=0, le=1)
    price: float | None = Field(None, gt=0, le=10**12)
    campaign: str | None = None
    start: date | None = None
    end: date | None = None
    seen: str | None = Field(None, max_length=100)
    replaces: str | None = None

    def checked(self) -> Any:
        """As `bundling_tasks.review` takes it. It meets the checks that a row of the rules file would."""
        from bundling_tasks.catalog.rule_places import checked_campaign, checked_places
        from bundling_tasks.offers.places import read_places, write_places
        from bundling_tasks.review import deciding
        from bundling_tasks.review.ledger import Offer

        if self.start and self.end and self.start > self.end:
            raise BundlingError("The last day is before the first.")
        places = read_places([place.model_dump() for place in self.places])
        try:
            campaign = checked_campaign(self.campaign)
            is_promotion = checked_places(places, self.value, self.price)
        except ValueError as error:
            raise BundlingError(str(error).capitalize()) from None
        if is_promotion and self.rule == "block":
            raise BundlingError("Only a pair can be blocked.")
        addon_id, written = (None, write_places(places)) if is_promotion else (places[1].choices[0], None)
        value = None if self.rule == "block" else self.value
        start, end = (str(day) if day else None for day in (self.start, self.end))
        offer = Offer(places[0].choices[0], addon_id, written, value, self.price, campaign, start, end)
        return deciding.Wish(self.rule, offer, self.seen, self.replaces)
