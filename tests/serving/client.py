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

    def refusal(self, token, shopper):
        return self.as_shop("check", token=token, shopper=shopper).json().get("reason")

    def event(self, token, action="view", **more):
        return self.post("/v1/events", json={"token": token, "action": action} | more).status_code

    def logged(self, kind=inbox.EXPOSURES):
        return list(inbox.read(self.service.config, kind))
