from decimal import Decimal

from oscar.apps.shipping import methods, repository


class Express(methods.FixedPrice):
    code, name = "express", "Express delivery"
    charge_excl_tax, charge_incl_tax = Decimal("4.12"), Decimal("4.90")


class Repository(repository.Repository):
    methods = (methods.Free(), Express())
