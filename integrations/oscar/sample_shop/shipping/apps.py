from oscar.apps.shipping import apps


class ShippingConfig(apps.ShippingConfig):
    name = "sample_shop.shipping"
