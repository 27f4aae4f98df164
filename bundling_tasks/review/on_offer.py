"""What shoppers get this minute. It asks the service's own code, of the snapshot that the service has."""

from datetime import date
from typing import Any

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.showing import serving_pointer
from bundling_tasks.offers.places import Kind, Promotion, offer_id, places_of
from bundling_tasks.serving.choosing import MOST_OFFERS, choose, promotions_beside
from bundling_tasks.serving.feed import Feed
from bundling_tasks.serving.shelf import Shelf
from bundling_tasks.serving.snapshot import Snapshot
from bundling_tasks.serving.tokens import Bundle

CHANGED = "its stock, its price or a limit rule does not allow it just now"
CROWDED_OUT = f"a product has {MOST_OFFERS} offers at most, and others come first"
WAITS_FOR_TEST = "the running test holds its main product's offer fixed"
GIVES_WAY = "the same offer is on sale under another campaign"


class OnOffer:
    def __init__(self, config: Config, today: date) -> None:
        pointer = storage.read_rebuildable_json(serving_pointer(config)) or {"file": None, "night": None}
        snapshot = Snapshot.open(config, pointer)
        feed = Feed(snapshot.currency.shown, snapshot.facts.catalog_read_at)
        self.shelf = Shelf(snapshot, feed, today)
        self.shelf.take(feed.news(config) if pointer["file"] else [])

    def close(self) -> None:
        self.shelf.snapshot.database.close()

    def state(self, offer: Promotion, is_plain: bool) -> dict[str, Any]:
        """Why shoppers do not get it, as its `problem`; or else how many offers it comes `behind` on its product's page."""
        standing, test = self.shelf.standing_of(offer.main), self.shelf.snapshot.running_test()
        if test and (on_test := {slot.addon_id for slot in standing.slots if slot.experiment == test.name}):
            is_shown = offer.places[1].choices[0] in on_test if is_plain else bool(promotions_beside(standing, test))
            if not is_shown:
                return {"problem": WAITS_FOR_TEST}
        served = choose(self.shelf, offer.main, [], None, [], kinds=list(Kind))
        for place, bundle in enumerate(served):
            if _id_of(bundle) == offer.id:
                if bundle.campaign != offer.campaign:
                    return {"problem": GIVES_WAY}
                return {"problem": None, "behind": 0 if offer.kind == Kind.MULTI_BUY else place}
        stands = [
            *(offer_id(places_of(offer.main, row.addon_id)) for row in standing.listed),
            *(each.id for each in standing.promotions),
        ]
        return {"problem": CROWDED_OUT if offer.id in stands else CHANGED}


def _id_of(bundle: Bundle) -> str:
    return bundle.about.id if bundle.about else offer_id(places_of(bundle.main, bundle.addon))
