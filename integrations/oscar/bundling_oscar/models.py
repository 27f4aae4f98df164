from django.db import models


class Claim(models.Model):
    """A bundle in a basket, on the terms that the service confirmed."""

    basket = models.ForeignKey("basket.Basket", models.CASCADE, related_name="bundles")
    token = models.TextField()
    main = models.ForeignKey("catalogue.Product", models.CASCADE, related_name="+")  # any of its variants will do
    addon = models.ForeignKey("catalogue.Product", models.CASCADE, related_name="+")  # the variant that was chosen
    discount = models.DecimalField(max_digits=7, decimal_places=6)
    expires = models.BigIntegerField()  # seconds since 1970


class OrderNote(models.Model):
    """What only the checkout knows of an order."""

    order = models.OneToOneField("order.Order", models.CASCADE, related_name="bundling")
    visitor = models.CharField(max_length=128, blank=True)  # empty without consent
    sales = models.JSONField(default=list)


class Sent(models.Model):
    """A digest of what the service has acknowledged of a product, an order or a refund."""

    key = models.CharField(max_length=300, primary_key=True)
    digest = models.CharField(max_length=64)
