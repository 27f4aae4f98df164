"""Take a name apart: "Acme phone case, 42 mm, red" has the words acme, phone and case, one size and one colour.

Only closed classes of words are listed here, in the main European languages. What a shop sells is learnt from the shop.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import pandas as pd


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


COLOURS = _set(
    "red blue green pink white black ivory cream grey gray brown purple yellow gold golden silver navy turquoise teal "
    "beige khaki olive maroon burgundy charcoal graphite anthracite lilac violet coral orange rose clear transparent "
    "dark light bright matte multicolour multicolor midnight space ash moss natural colour color coloured colored "
    "rot blau grun weiss schwarz grau braun gelb silber lila rosa "
    "rouge bleu bleue vert verte blanc blanche noir noire gris grise marron jaune argent dore "
    "rojo roja azul verde blanco blanca negro negra amarillo plata dorado oro naranja morado "
    "rosso rossa blu bianco bianca nero nera grigio giallo argento marrone "
    "rood blauw groen wit zwart grijs bruin geel zilver roze vermelho branco preto cinza amarelo prata"
)
SIZES = _set(
    "xxs xs s m l xl xxl xxxl small medium large mini maxi big giant half sm med lg lrg "
    "klein kleine kleiner gross grosse grosser mittel halb petit petite grand grande moyen moyenne demi pt gd "
    "pequeno pequena mediano mediana piccolo piccola medio mezzo groot grote"
)
SIZE_LABELS = _set("size sz grosse gr taille pointure talla taglia maat tamanho eu uk us")  # before a number
UNITS = _set(
    'mm cm m km in inch " ft g gr kg mg lb lbs oz ml cl dl l lt ltr liter litre gal ga qt fl ct pk pc pcs pack '
    "mb gb tb hz mhz ghz w kw v mah ah rpm % p pers"
)
# What follows one of these is a detail of the thing, as in "Cover for a tablet".
DETAILS = _set("with for by mit fur avec pour au aux con para per met voor com compatible")
_LINKS_OF_THING_FIRST = "de du des d au aux et ou la le les del al con para y di da della per com em do"
THING_FIRST = _set(_LINKS_OF_THING_FIRST)  # words of the languages that say "tasse à thé" for "tea cup"
THING_LAST = _set("of the and with for in on und mit fur aus der die das en met voor van")
GRAMMAR = DETAILS | THING_FIRST | THING_LAST | SIZE_LABELS | _set("a an e to or no nr n w x num")
# They may end many names, and say nothing of what the thing is.
VAGUE = _set(
    "set pack kit piece count assorted design style original classic free new like open used refurbished edition "
    "pro plus max ultra lite premium special organic traditional mix series unisex men women ladies kids youth "
    "own label maker other bio neu nouveau nuevo"
)
MODEL_ENDINGS = _set("plus pro max mini ultra lite air")  # the Orbit 5 and the Orbit 5 Pro are two models

_TOKEN = re.compile(r'\d+(?:[.,]\d+)?(?:[^\W_]+)?|[^\W_]+|["%,(|]| [-–] ')
_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?)([^\W\d_]*)")
_BREAKS = (",", "(", "|", " - ", " – ")


@dataclass(frozen=True)
class Parts:
    words: tuple[str, ...]  # in order
    leading: int  # how many of the words come before any detail
    colours: frozenset[str]
    sizes: frozenset[tuple[str, str]]  # (unit, amount); the unit is empty for a word such as "large"
    codes: tuple[tuple[int, str], ...]  # any other number or code, each after the number of words before it


def plain_text(text: str) -> str:
    """In lower case, with no accents."""
    text = text.casefold()
    if text.isascii():
        return text
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


def tokens_of(name: str) -> list[str]:
    return _TOKEN.findall(plain_text(name).replace("'s", "").replace("”", '"'))


@lru_cache(100_000)
def parts_of(name: str) -> Parts:
    tokens = tokens_of(name)
    words: list[str] = []
    colours, sizes, codes, leading = set(), set(), [], None
    skip = False
    for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
        if skip:
            skip = False
        elif number := _NUMBER.fullmatch(token):
            amount, unit = number[1].replace(",", "."), number[2]
            if unit in UNITS or (len(unit) > 1 and unit[:-1] != "x"):
                sizes.add((unit, amount))
            elif not unit and after in UNITS:
                sizes.add((after, amount))
                skip = True
            elif before in SIZE_LABELS:
                sizes.add(("size", amount))
            else:
                skip = after in MODEL_ENDINGS
                codes.append((len(words), f"{token} {after}" if skip else token))
        elif token in _BREAKS or token in DETAILS:
            leading = len(words) if leading is None and words else leading
        elif token in COLOURS:
            colours.add(token)
        elif token in SIZES:
            sizes.add(("", token))
        elif not token.isalpha() or (len(token) == 1 and token.isascii() and token not in GRAMMAR - {"x"}):
            if token.isalnum():
                skip = after in MODEL_ENDINGS
                codes.append((len(words), f"{token} {after}" if skip else token))
        elif token not in GRAMMAR and token not in UNITS:
            words.append(token)
    return Parts(
        tuple(words), len(words) if leading is None else leading, frozenset(colours), frozenset(sizes), tuple(codes)
    )


def parts_of_products(products: pd.DataFrame) -> list[Parts]:
    """Some catalogues end each name with the product's id, and one with no names has only that."""
    return [
        parts_of(_without_id(name, product)) for name, product in zip(products.name, products.product_id, strict=True)
    ]


def _without_id(name: str, product_id: str) -> str:
    if name != product_id:
        return name.removesuffix(f" {product_id}")
    is_a_code = " " not in name and not name.isalpha()  # a till may use the name as the id
    return "" if is_a_code else name
