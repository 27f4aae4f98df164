from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bundling_tasks.catalog import sentences
from bundling_tasks.catalog.found_aisles import place_others
from bundling_tasks.catalog.kinds import kinds_of
from bundling_tasks.catalog.name_parts import parts_of_products
from bundling_tasks.catalog.products import is_code
from bundling_tasks.catalog.words import name_vectors
from bundling_tasks.core.config import Vocabulary

MUGS = ["Spotty mug", "Tall mug, blue", "SET OF 2 GARDEN MUGS", "Mug with candle motif", "Enamel mug red 300 ml"]
CANDLES = ["Vanilla candle", "Dinner candles", "Garden candle in a tin", "Beeswax candle (large)", "Mug candle"]
NAMES = pd.Series([*MUGS, *CANDLES, "Porcelain teacup", "Wick trimmer", "Umbrella"])


def kinds(names, prices=np.nan):
    products = pd.DataFrame({"name": list(names), "usual_price": prices, "brand": None, "purchases": 0})
    products["product_id"] = "p" + products.index.astype(str)
    return kinds_of(products, parts_of_products(products))


def test_an_aisle_is_the_word_that_names_end_in_and_one_more_product_moves_nothing():
    assert kinds(NAMES).fillna("").tolist() == ["Mug"] * 5 + ["Candle"] * 5 + [""] * 3
    more = kinds(["Travel mugs", *NAMES[::-1]])
    assert more[1:].fillna("").tolist()[::-1] == kinds(NAMES).fillna("").tolist()


def test_a_language_that_puts_the_thing_first_is_read_from_that_end():
    flavours = ["de limón", "con miel", "de fresa y nata", "de coco"]
    names = [f"{thing} {flavour}" for thing in ("Té", "Galletas", "Yogur", "Turrón") for flavour in flavours]
    assert kinds(names)[4:].tolist() == ["Galletas"] * 4 + ["Yogur"] * 4 + ["Turrón"] * 4


def test_a_colour_a_unit_a_brand_and_a_model_name_no_aisle():
    makes = [f"Acme {model} {size}" for model, size in zip("ABCDEF", range(20, 26), strict=True)]
    names = [f"{make} Monitor 60 Hz Silver" for make in makes] + [f"{make} Router 5 GHz Black" for make in makes]
    assert kinds(names, [300.0] * 6 + [80.0] * 6).tolist() == ["Monitor"] * 6 + ["Router"] * 6


def test_codes_are_told_from_names():
    aisles = pd.Series(["1296", "2,17E+11", "Category 23", "C-104", "TV", "3D printers", "Formula 1", "Other"])
    assert is_code(aisles).tolist() == [True] * 4 + [False] * 4


def test_a_product_with_no_such_word_joins_the_aisle_that_it_is_bought_with():
    lists = [[11, 5 + n % 5] for n in range(300)] + [[10, n % 5] for n in range(300)]
    baskets = sparse.csr_matrix((np.ones(1200), np.ravel(lists), np.arange(0, 1201, 2)), (600, len(NAMES)))
    aisle = kinds(NAMES).mask(NAMES.index.isin([4, 9]), "Third")
    assert place_others(aisle, NAMES, baskets, name_vectors)[10:].fillna("").tolist() == ["Mug", "Candle", ""]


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
