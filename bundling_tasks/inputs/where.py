"""`input.where`: which of an input's columns it names, and what to say when it keeps no row."""

import difflib
import json
from collections import Counter
from collections.abc import Sequence

from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.discretion import without_contacts
from bundling_tasks.inputs.formats.selection import Conditions
from bundling_tasks.inputs.formats.table import ITEM, Path, plain
from bundling_tasks.inputs.layout import shown
from bundling_tasks.inputs.sources.raw_file import CellError

Where = dict[str, list[str]]  # the setting: a column's name, and the values to keep
MOST_COLUMNS, MOST_VALUES, LONGEST_VALUE = 30, 10, 40  # that a message has room for
# Rules are written for one shop, and have columns such as `brand` that mean something else.
NARROWED = ("events", "catalog", "exposures")


def conditions_on(paths: Sequence[Path], where: Where) -> Conditions:
    """For those of the setting's columns that are among `paths`. A column inside a list says nothing of a whole row."""
    by_name = {plain(shown(path)): path for path in paths if ITEM not in path}
    return {by_name[plain(name)]: values for name, values in where.items() if plain(name) in by_name}


def lacking(paths: Sequence[Path], where: Where) -> list[str]:
    """The setting's columns that are not among `paths`."""
    return [name for name, values in where.items() if not conditions_on(paths, {name: values})]


def need_columns(uri: str, paths: Sequence[Path], where: Where) -> None:
    if not (missing := lacking(paths, where)):
        return
    names = [without_contacts(shown(path))[:LONGEST_VALUE] for path in dict.fromkeys(paths) if ITEM not in path]
    by_plain = {plain(name): name for name in names}
    close = difflib.get_close_matches(plain(missing[0]), by_plain, n=1)
    advice = f"Did you mean {by_plain[close[0]]}? " if close else ""
    raise BundlingError(
        f"{uri} has no column {missing[0]}, which input.where names. {advice}"
        f"Correct that setting to one of its columns: {', '.join(names[:MOST_COLUMNS])}."
    )


def no_row_error(uri: str, conditions: Conditions, held: Counter[tuple[str, ...]]) -> CellError:
    """`held` counts the rows by what they have in the conditions' columns."""
    commonest = [" with ".join(map(_quoted, cells)) for cells, _ in held.most_common(MOST_VALUES)]
    return CellError(
        f"No row of {uri} has {in_words(conditions)}. Correct input.where; capitals matter in a value.",
        f"Its rows have {', '.join(commonest)}." if commonest else "",
    )


def in_words(conditions: Conditions) -> str:
    return " and ".join(f"{shown(path)} = {' or '.join(map(_quoted, values))}" for path, values in conditions.items())


def _quoted(value: str) -> str:
    return json.dumps(value[:LONGEST_VALUE], ensure_ascii=False)
