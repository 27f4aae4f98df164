from django.conf import settings
from django.db import models


class Quote(models.Model):
    """What the service last said of a basket. It holds while the service is away."""

    basket = models.OneToOneField("basket.Basket", models.CASCADE, related_name="bundling")
    tokens = models.JSONField(default=list)  # of the bundles that the basket has made
    asked = models.JSONField(default=dict)
    bundles = models.JSONField(default=list)
    savings = models.JSONField(default=dict)  # on one unit of each line, as the shopper last had them
    notices = models.JSONField(default=list)  # of discounts that have gone, until the shopper is told


class Shown(models.Model):
    """The offers that a customer has been shown, on any device."""

    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    offers = models.JSONField(default=list)


class OrderNote(models.Model):
    """What only the checkout knows of an order."""

    order = models.OneToOneField("order.Order", models.CASCADE, related_name="bundling")
    visitor = models.CharField(max_length=128, blank=True)  # empty without consent
    sales = models.JSONField(default=list)


class Sent(models.Model):
    """A digest of what the service has acknowledged of a product, an order or a refund."""

    key = models.CharField(max_length=300, primary_key=True)
    digest = models.CharField(max_length=64)
