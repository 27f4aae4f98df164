"""The carts that the service, Oscar and WooCommerce are all held to."""

import json
from pathlib import Path

KNOWN = json.loads(Path(__file__).with_name("carts.json").read_text())
CARTS, OFFERS, PRICES = KNOWN["carts"], KNOWN["offers"], KNOWN["prices"]
PROMOTIONS, PROMOTION_CARTS = KNOWN["promotions"], KNOWN["promotion_carts"]
