"""The word of each name that says what kind of thing it is, such as "mug", learnt from the shop's own names.

Such a word tends to stand at one end of a name, and its products cost about the same. A brand stands at the other
end, and the name of a model has a number after it. The weights were set by reading the aisles of six shops.
"""

import re

import numpy as np
import pandas as pd

from bundling_tasks.catalog.name_parts import THING_FIRST, THING_LAST, VAGUE, Parts, tokens_of

WEIGHTS = {"at_end": 1.0, "at_other_end": -0.7, "in_details": -0.5, "before_code": -1.0, "in_capitals": -0.5}
FOR_ONE_PRICE, FOR_FREQUENCY = 0.7, 0.25  # of how little the word's prices vary, and of the log of its names
HERE_AT_END, HERE_IN_DETAILS, HERE_AT_ITS_PRICE = 0.3, -1.0, 0.4  # in the one name that is being judged
PRIOR_NAMES = 3  # a word's prices are taken to vary as the shop's do, as if so many more names said so
EVERYWHERE = 0.4  # of the names; such a word is the shop's own brand
WINS = 0.2  # of its names; a word that is chosen in fewer only describes other things
BEST_SELLING = 0.005  # of the shop's purchases; a word with so many needs no company
ROUNDS = 4
SHORTEST = 3  # letters
FEWEST_LINKS = 2  # different words such as "de"; one alone may be an abbreviation
SHORTEST_ABBREVIATION, LIKE_PRICE = 4, np.log(2)  # letters, and the gap between its log price and the full word's
SAMPLED = 2000  # names, for telling the language


def fewest_names(products: int) -> int:
    """That a kind needs: two in a small shop, four in most, and one more for each 2,000 products."""
    return 2 + min(2, products // 200) + products // 2000


def kinds_of(products: pd.DataFrame, parts: list[Parts]) -> pd.Series:
    """The kind of each product, as the shop spells it; empty if its name has none. The index must be a plain range."""
    words = _words(products, parts)
    if words.empty:
        return pd.Series(None, products.index, object)
    scores = _score_stems(words, products)
    words = words[words.stem.isin(scores.index)]
    words = words.assign(
        score=words.stem.map(scores.score) + HERE_AT_END * words.at_end + HERE_IN_DETAILS * words.in_details
    )
    chosen = _best(words, words.score)
    for _ in range(ROUNDS):
        wins = chosen.groupby("stem").agg(names=("row", "size"), share=("share", "sum"))
        holds = _is_large_enough(wins, len(products)) & (wins.names >= WINS * scores.names[wins.index])
        words = words[words.stem.isin(wins.index[holds])]
        chosen = _best(words, words.score + HERE_AT_ITS_PRICE * _price_fit(words, chosen))
    titles = _titles(chosen, products.name)
    return chosen.set_index("row").stem.replace(_abbreviations(chosen)).map(titles).reindex(products.index)


def stem_of(word: str) -> str:
    return re.sub(r"(?<=...)(ies|es|y|e|(?<!s)s)$", "", word)


def _puts_thing_first(names: pd.Series) -> bool:
    tokens = pd.Series([token for name in names[:: len(names) // SAMPLED + 1] for token in tokens_of(name)])
    links = tokens[tokens.isin(THING_FIRST)]
    return links.nunique() >= FEWEST_LINKS and len(links) > tokens.isin(THING_LAST).sum()


def _words(products: pd.DataFrame, parts: list[Parts]) -> pd.DataFrame:
    """A row for each product and stem, with how the word stands in that name."""
    end = 0 if _puts_thing_first(products.name) else -1
    rows = []
    for row, (each, name, brand) in enumerate(zip(parts, products.name, products.brand.fillna(""), strict=True)):
        passed_over = VAGUE.union(tokens_of(brand)) if brand else VAGUE
        places = [place for place, word in enumerate(each.words) if len(word) >= SHORTEST and word not in passed_over]
        leading = [place for place in places if place < each.leading] or [-1]
        before_codes, has_small_letters = {place - 1 for place, _ in each.codes}, not name.isupper()
        for place in places:
            word = each.words[place]
            at_end, in_capitals = place == leading[end], has_small_letters and word.upper() in name
            at_other_end = place == leading[-1 - end] and not at_end
            rows.append((row, word, at_end, at_other_end, place >= each.leading, place in before_codes, in_capitals))
    words = pd.DataFrame(rows, columns=["row", "word", *WEIGHTS])
    words["stem"] = words.word.map({word: stem_of(word) for word in words.word.unique()})
    words = words.sort_values("at_end", ascending=False, kind="stable").drop_duplicates(["row", "stem"])
    share = products.purchases / max(products.purchases.sum(), 1)
    return words.assign(price=words.row.map(np.log(products.usual_price.astype(float))), share=words.row.map(share))


def _is_large_enough(stems: pd.DataFrame, products: int) -> pd.Series:
    return (stems.names >= fewest_names(products)) | (stems.share >= BEST_SELLING)


def _price_variance(words: pd.DataFrame, of_shop: float) -> pd.Series:
    """Of each stem's log prices, as a share of the shop's."""
    prices = words.groupby("stem").price
    spare = (prices.count() - 1).clip(0)
    return ((prices.var().fillna(0) / of_shop * spare + PRIOR_NAMES) / (spare + PRIOR_NAMES)).fillna(1)


def _score_stems(words: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    by_stem = words.groupby("stem")
    stems = by_stem.agg(names=("row", "size"), share=("share", "sum"))
    habits = by_stem[list(WEIGHTS)].mean()
    habits["at_end"] *= stems.names / (stems.names + 2)  # one name shows little
    one_price = (1 - _price_variance(words, words.price.var())).clip(0)
    stems["score"] = habits @ pd.Series(WEIGHTS) + FOR_ONE_PRICE * one_price + FOR_FREQUENCY * np.log(stems.names)
    is_own_brand = (stems.names > EVERYWHERE * len(products)) & (habits.at_end < habits.at_other_end)
    return stems[_is_large_enough(stems, len(products)) & ~is_own_brand]


def _price_fit(words: pd.DataFrame, chosen: pd.DataFrame) -> pd.Series:
    """The log-likelihood of each product's price among those of the word's kind. A 400-euro watch case is no case."""
    of_shop = chosen.price.var()
    variance = words.stem.map(_price_variance(chosen, of_shop))
    gap = words.price - words.stem.map(chosen.groupby("stem").price.median())
    return (-(gap**2 / (2 * variance * of_shop)).clip(upper=4) - np.log(variance) / 2).fillna(0)


def _best(words: pd.DataFrame, scores: pd.Series) -> pd.DataFrame:
    return words.assign(best=scores).sort_values(["best", "stem"]).drop_duplicates("row", keep="last")


def _abbreviations(chosen: pd.DataFrame) -> dict[str, str]:
    """A till may write "choc" for "chocolate". Two such kinds are one if they cost about the same."""
    price = chosen.groupby("stem").price.median()
    stems = price.index.tolist()
    return {
        short: full
        for short, full in zip(stems, stems[1:], strict=False)
        if len(short) >= SHORTEST_ABBREVIATION
        and full.startswith(short)
        and abs(price[short] - price[full]) < LIKE_PRICE
    }


def _titles(chosen: pd.DataFrame, names: pd.Series) -> pd.Series:
    """Each stem as the shop writes it. The shortest spelling changes less often than the commonest."""
    shortest = (
        chosen.assign(length=chosen.word.str.len()).sort_values(["length", "word", "row"]).drop_duplicates("stem")
    )
    titles = [as_written(word, names[row]) for word, row in zip(shortest.word, shortest.row, strict=True)]
    return pd.Series(titles, shortest.stem, object)


def as_written(word: str, name: str) -> str:
    written = next((each for each in re.findall(r"[^\W\d_]+", name) if tokens_of(each) == [word]), word)
    return written if not name.isupper() and not written.islower() else written.capitalize()
