"""Decode a text file: work out its encoding, and give its lines."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import islice

from bundling_tasks.inputs.sources.raw_file import RawFile

MAX_LINE = 16 << 20  # characters
BAD_BYTE = "\ufffd\0"  # stands for one. The NUL costs an id its row, and is dropped from any other text
BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

CODE_PAGES = ("cp1251", "cp932", "cp949", "gbk", "cp950", "cp1253", "cp1250", "cp1255", "cp1256", "cp874")
_WORD = re.compile(rb"[A-Za-z]*(?:[\x80-\xff][A-Za-z@\[\\\]^_`{}~]*)+")
_RARE = rb"[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d\xa4\xa6\xa8\xac\xaf\xb6\xb8]"
_LETTER = rb"[\xc0-\xd6\xd8-\xf6\xf8-\xff]"
# What Western European words never hold: a run of accents, a rare sign beside other such bytes, a word of accents
# alone, or a sign between letters, as Polish ones become.
_FOREIGN = re.compile(
    rb"%b[\x80-\xff]{3}|%b[^\0]?[\x80-\xff]|[\x80-\xff]%b|^(?!%b\xa0|\xa0)(?:[\xa1-\xaa\xac-\xba\xbc-\xff]%b|%b[\xa1-\xaa\xac-\xba\xbc-\xff])[\x80-\xff]*$"
    % (_LETTER, _RARE, _RARE, _LETTER, _LETTER, _LETTER)
)
_SIGN_INSIDE = re.compile(rb"[A-Za-z][\xa5\xb3\xb9\xbe\xbf][a-z]|[a-z][\xb3\xb9\xbf]%b" % _LETTER)
_MOST_WORDS = 5000


def blocks(file: RawFile) -> Iterator[bytes]:
    """The content in large pieces that end at a line's end."""
    with file.open() as stream:
        while block := stream.read(MAX_LINE):
            yield block + stream.readline(MAX_LINE)


def detect_encoding(file: RawFile, setting: str | None) -> str:
    """A byte-order mark or valid UTF-8 speaks for itself; `setting` names the code page of any other file."""
    head = file.head(4096)
    for mark, name in BOMS:
        if head.startswith(mark):
            return name
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(zeros) / 2:
            return name
    good = bad = 0
    words: set[bytes] = set()
    for block in blocks(file):
        if block.isascii():
            continue
        text = block.decode("utf-8", "replace")
        broken = text.count("\ufffd") - block.count("\ufffd".encode())
        bad += broken
        good += len(text) - len(text.encode("ascii", "ignore")) - broken
        if broken and len(words) < _MOST_WORDS:
            words.update(found[0][:60] for found in islice(_WORD.finditer(block), 20 * _MOST_WORDS))
    # A few foreign letters may be UTF-8 by chance, but hardly a whole word of them.
    if bad * 3 <= good or (bad <= good and any("\ufffd" not in word.decode("utf-8", "replace") for word in words)):
        return "utf-8"
    if setting is None and (word := _foreign_word(words)):
        raise file.error(
            "some of the text is neither UTF-8 nor Western European. Save it as UTF-8, or name its code page, as in "
            f'input.encoding = "cp1251". One word reads {", ".join(_readings(word))}.'
        )
    return setting or "cp1252"


def _foreign_word(words: set[bytes]) -> bytes | None:
    """The longest word that Windows-1252 would garble, if there are enough such words to rule it out."""
    foreign = [word for word in words if _FOREIGN.search(word)]
    signs = [word for word in words if _SIGN_INSIDE.search(word)]
    foreign += signs * (len(signs) > 1)  # one alone may be a stray byte
    return max(sorted(foreign), key=len) if len(foreign) * 10 >= len(words) > 0 else None


def _readings(word: bytes) -> list[str]:
    texts = {page: word.decode(page, "replace") for page in CODE_PAGES}
    return [f"{text} in {page}" for page, text in texts.items() if text.isalpha()] or ["well in no usual code page"]


def marked(text: str) -> str:
    return text if text.isascii() else re.sub("[\udc80-\udcff]", BAD_BYTE, text)


def lines(file: RawFile, encoding: str) -> Iterator[str]:
    """Lines with their endings. A byte that does not decode becomes BAD_BYTE."""
    with file.open() as stream:
        text = io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
        try:
            while line := text.readline(MAX_LINE + 1):
                if len(line) > MAX_LINE:
                    raise file.error(f"a line is longer than {MAX_LINE:,} characters. Put one record on each line.")
                yield marked(line.lstrip("\ufeff"))
        except UnicodeError as error:
            raise file.truncated(f"it is not whole {encoding} text: {error}") from None
