from oscar.apps.partner import apps


class PartnerConfig(apps.PartnerConfig):
    name = "sample_shop.partner"
