from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bundling_tasks.catalog import sentences
from bundling_tasks.catalog.found_aisles import group_products, name_groups
from bundling_tasks.catalog.kinds import kinds_of
from bundling_tasks.catalog.name_parts import parts_of_products
from bundling_tasks.catalog.products import is_code
from bundling_tasks.core.config import Vocabulary

MUGS = ["Spotty mug", "Tall mug, blue", "SET OF 2 GARDEN MUGS", "Mug with candle motif", "Enamel mug red 300 ml"]
CANDLES = ["Vanilla candle", "Dinner candles", "Garden candle in a tin", "Beeswax candle (large)", "Mug candle"]
NAMES = pd.Series([*MUGS, *CANDLES, "Porcelain teacup", "Wick trimmer", "Umbrella"])


def kinds(names, prices=np.nan):
    products = pd.DataFrame({"name": list(names), "usual_price": prices, "brand": None, "purchases": 0})
    products["product_id"] = "p" + products.index.astype(str)
    return kinds_of(products, parts_of_products(products))


def test_a_kind_is_the_word_that_names_end_in_and_one_more_product_moves_nothing():
    assert kinds(NAMES).fillna("").tolist() == ["Mug"] * 5 + ["Candle"] * 5 + [""] * 3
    more = kinds(["Travel mugs", *NAMES[::-1]])
    assert more[1:].fillna("").tolist()[::-1] == kinds(NAMES).fillna("").tolist()


def test_a_language_that_puts_the_thing_first_is_read_from_that_end():
    flavours = ["de limón", "con miel", "de fresa y nata", "de coco"]
    names = [f"{thing} {flavour}" for thing in ("Té", "Galletas", "Yogur", "Turrón") for flavour in flavours]
    assert kinds(names)[4:].tolist() == ["Galletas"] * 4 + ["Yogur"] * 4 + ["Turrón"] * 4


def test_a_colour_a_unit_a_brand_and_a_model_name_no_kind():
    makes = [f"Acme {model} {size}" for model, size in zip("ABCDEF", range(20, 26), strict=True)]
    names = [f"{make} Monitor 60 Hz Silver" for make in makes] + [f"{make} Router 5 GHz Black" for make in makes]
    assert kinds(names, [300.0] * 6 + [80.0] * 6).tolist() == ["Monitor"] * 6 + ["Router"] * 6


def test_codes_are_told_from_names():
    aisles = pd.Series(["1296", "2,17E+11", "Category 23", "C-104", "TV", "3D printers", "Formula 1", "Other"])
    assert is_code(aisles).tolist() == [True] * 4 + [False] * 4


def described(names, **columns):
    products = pd.DataFrame(
        {"name": list(names), "usual_price": np.nan, "brand": None, "purchases": 0, "lines": 9} | columns
    )
    products = products.assign(product_id="p" + products.index.astype(str), number=products.index)
    parts = parts_of_products(products)
    return products.assign(kind=kinds_of(products, parts), words=[each.words for each in parts])


def test_products_that_stand_in_for_each_other_make_an_aisle_although_their_names_share_nothing():
    # An order is a main and a side, or a side and a drink. The last product has not sold, and is named like a drink.
    rng, letters = np.random.default_rng(0), "abcdefghijklmno"
    names = [f"{role}{letter}x" for role in ("ma", "si", "dr") for letter in letters] + ["dray drax"]
    lists = [15 * np.array([n % 2, n % 2 + 1]) + rng.integers(15, size=2) for n in range(4000)]
    baskets = sparse.csr_matrix((np.ones(8000), np.ravel(lists), np.arange(0, 8001, 2)), (4000, len(names)))
    products = described(names, usual_price=[10.0] * 15 + [4.0] * 15 + [3.0] * 16, lines=baskets.getnnz(axis=0))
    aisle = group_products(products, baskets, None)
    assert [len(set(aisle[part])) for part in (slice(15), slice(15, 30), slice(30, None))] == [1, 1, 1]
    assert len(set(aisle)) == 3


def test_an_aisle_is_named_by_a_word_only_if_most_of_its_products_have_it():
    breads = ["Acme garlic bread", "Acme garlic roll", "Acme bagel", "Acme focaccia", "Acme pitta"]
    products = described([*breads, *(f"Acme {name}" for name in MUGS), "A-17", "B-20"], lines=[1, 2, 9, 8, 3] + [5] * 7)
    products.loc[10:, "words"] = pd.Series([(), ()], [10, 11])
    titles = name_groups(products, pd.Series(["5401"] * 5 + ["7"] * 5 + ["8"] * 2))
    assert titles == {"5401": "Acme bagel, Acme focaccia and more", "7": "Mug"}


@pytest.mark.heavy
def test_the_sentence_model_knows_what_words_alone_cannot():
    try:
        encode = sentences.load(Vocabulary().name_model)
    except OSError:
        pytest.skip("the model hub cannot be reached")
    cup, mug, candle = encode(pd.Series(["Porcelain teacup", "Spotty mug with a very long handle", "Vanilla candle"]))
    assert cup @ mug > cup @ candle + 0.1 and encode(pd.Series(["porcelain teacup"]))[0] == pytest.approx(cup, abs=1e-4)


def test_a_night_goes_on_without_the_model_and_says_so(tmp_path):
    night = SimpleNamespace(config=SimpleNamespace(vocabulary=Vocabulary(name_model=str(tmp_path))))
    meaning, note = sentences.sentence_model(night)
    assert meaning is None and f"vocabulary.name_model ({tmp_path}) did not load" in note
