"""The service in this process, with short ways to ask it things."""

from fastapi.testclient import TestClient

from bundling_tasks.core import inbox
from bundling_tasks.core.config import load_config
from bundling_tasks.serving.app import create_app
from bundling_tasks.serving.keys import load_keys
from bundling_tasks.serving.service import Service
from tests.serving.snapshots import publish


class Client(TestClient):
    def __init__(self, shop):
        self.shop, self.service = shop, Service(load_config(shop.config), load_keys(shop.config))
        super().__init__(create_app(self.service))
        self.service.refresh()

    def publish(self, **snapshot):
        publish(self.shop, **snapshot)
        self.service.refresh()

    def offers(self, **asked):
        return self.get("/v1/offers", params=asked).json()["offers"]

    def pairs(self, **asked):
        return [tuple(item["product_id"] for item in offer["items"]) for offer in self.offers(**asked)]

    def as_shop(self, route, **body):
        return self.post(
            f"/v1/shop/{route}", json=body, headers={"Authorization": f"Bearer {self.service.keys.shop[0]}"}
        )

    def priced(self, lines, tokens, route="check", **more):
        """`lines` are each a product, a quantity and a price, and then any further fields."""
        sent = [
            {"id": str(number), "product_id": product, "quantity": quantity, "price": str(price)} | dict(*further)
            for number, (product, quantity, price, *further) in enumerate(lines)
        ]
        answer = self.as_shop(route, **{"lines": sent, "tokens": tokens, "currency": "EUR"} | more)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def tokens(self, *products, **asked):
        return [offer["token"] for product in products for offer in self.offers(product=product, **asked)]

    def feed(self, product_id, **fields):
        report = {"product_id": product_id, "name": product_id, "currency": "EUR", "in_stock": True} | fields
        assert self.as_shop("products", products=[report]).status_code == 200
        self.service.refresh()

    def refusal(self, token, shopper):
        return self.as_shop("check", token=token, shopper=shopper).json().get("reason")

    def event(self, token, action="view", **more):
        return self.post("/v1/events", json={"token": token, "action": action} | more).status_code

    def logged(self, kind=inbox.EXPOSURES):
        return list(inbox.read(self.service.config, kind))
