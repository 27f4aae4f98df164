"""Every reason why a pair may not be offered."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np


class Objection(IntEnum):
    """A number, since millions of pairs each have one, with the `sentence` that people are told."""

    sentence: str

    def __new__(cls, sentence: str) -> "Objection":
        objection = int.__new__(cls, number := len(cls.__members__))
        objection._value_, objection.sentence = number, sentence
        return objection

    NONE = ""

    # Nothing overrules these.
    SAME_PRODUCT = "they are the same product"
    FOCAL_SOLD_OUT = "the focal product is out of stock"
    ADDON_SOLD_OUT = "the add-on is out of stock"
    FOCAL_EXCLUDED = "an exclude rule covers the focal product"
    ADDON_EXCLUDED = "an exclude rule covers the add-on"
    IN_BULK = "one of them has a minimum order of several"
    BY_WEIGHT = "one of them is sold by weight or length, so a bundle has no one price"
    KIT = "one is a kit that holds the other"
    BLOCKED = "a block rule names the pair"
    NO_MARGIN = "the bundle would make no margin after the discount"
    TOO_DEEP = "a max_discount rule forbids that discount"

    # A pin overrules the rest.
    LOW_MARGIN = "its margin is below a min_margin rule"
    TOO_DEAR = "the add-on costs more than a max_price_ratio rule allows"
    BELOW_COST = "the add-on would sell below its cost"
    VAT_UNKNOWN = "the add-on would sell below its cost if its price includes VAT, and nothing says whether it does"
    SAVING_OUT_OF_REACH = "a min_saving rule would take too much off the add-on's price"
    ENDING_OUT_OF_REACH = "a price_ending or price_step rule would take too much off the add-on's price"
    TINY_SAVING = "the shopper would save next to nothing"
    RESTRICTED = "the add-on is of a restricted kind, and no allow rule covers it"

    # The judge's. An approval overrules all but the first three too, since those are guesses.
    MADE_FOR_ANOTHER = "the catalogue says that one is made for something else"
    FOCAL_STOPPED = "the focal product has stopped selling"
    ADDON_STOPPED = "the add-on has stopped selling"
    NO_FIT = "their names show that they are made for different models or sizes"
    SAME_THING = "they are one product in two sizes or models, or their names do not tell them apart"
    ALTERNATIVES = "they are two of a kind, and shoppers choose one or the other"
    WRONG_WAY = "the add-on is what shoppers come for, so the pair belongs the other way round"
    UNRELATED = "they seem to share no use, meal or occasion"

    # Nights store these numbers, so a new one goes last.
    NOT_LISTED = "one of its places has no product that the catalogue lists with a price"


GUESSES = [objection for objection in Objection if Objection.NO_FIT <= objection <= Objection.UNRELATED]
OBJECTIONS = list(Objection)  # by number
SENTENCES = np.array([objection.sentence for objection in Objection], object)  # by number


def first_objection(objections: Sequence[tuple[Objection | np.ndarray, np.ndarray]]) -> np.ndarray:
    """For each pair, the first of the objections that applies to it."""
    numbers, applies = zip(*objections, strict=True)
    return np.select(applies, numbers, Objection.NONE).astype(np.int8)
