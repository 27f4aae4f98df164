"""Names as the shopper sees them."""

import html
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Only tags that format text. Anything else between angle brackets, such as "<XL>", is part of the name.
_BREAK = re.compile(r"</?(?:br|p|div|li|ul|h[1-6])(?:\s[^<>]*)?/?>", re.IGNORECASE)
_STYLE = re.compile(
    r"</?(?:a|b|i|u|em|strong|span|small|big|sup|sub|font|mark|del|ins|wbr)(?:\s[^<>]*)?/?>", re.IGNORECASE
)
_ENTITY = re.compile(r"&(?:amp;)*(#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f]")
_MARKED = re.compile(r"[<\x00-\x1f]|&#?\w+;")


def as_shown(text: str) -> str:
    """Without its markup. Exports often escape twice, as in "&amp;amp;". The result is plain text, never HTML."""
    if not _MARKED.search(text):
        return text
    shown = _ENTITY.sub(lambda found: html.unescape(f"&{found[1]};"), _STYLE.sub("", _BREAK.sub(" ", text)))
    shown = _CONTROL.sub(" ", shown)
    return text if shown == text else " ".join(shown.split()) or text


def all_as_shown(texts: pd.Series) -> pd.Series:
    marked = matching(texts, _MARKED.pattern)
    return texts.mask(marked, texts[marked].map(as_shown)) if marked.any() else texts


def matching(texts: pd.Series, pattern: str) -> np.ndarray:
    """Whether each text holds the pattern. Arrow searches several times as fast as pandas."""
    found = pc.match_substring_regex(pa.array(texts, pa.string(), from_pandas=True), pattern)
    return found.fill_null(False).to_numpy(False)


def comparable(name: str) -> str:
    """The same for two spellings of one name."""
    return " ".join(as_shown(name).casefold().split())
