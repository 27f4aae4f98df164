"""Which mark each column of numbers has before its decimals. A till may write 1.0 beside 0,90 €."""

import re
from collections import Counter
from dataclasses import dataclass, field

from bundling_tasks.inputs.formats.spelling import decimal_mark

MARKS = (".", ",")


@dataclass
class Marks:
    """What one column's values show."""

    counts_things: bool  # it is a quantity, and not money
    sure: Counter[str] = field(default_factory=Counter)
    doubtful: dict[str, str] = field(default_factory=dict)  # a value such as 1.299, for each mark that has one
    has_bare_numbers: bool = False  # with no mark at all

    def see(self, value: str) -> None:
        sign = decimal_mark(value)
        if sign in MARKS:
            self.sure[sign] += 1
        elif sign and (sign[0] not in self.doubtful or re.search(r"0\D*$", value)):
            self.doubtful[sign[0]] = value
        elif not sign:
            self.has_bare_numbers |= bool(re.search(r"\d", value))

    @property
    def shown(self) -> str | None:
        """Nobody orders only by the thousand, so quantities that all look like 1.000 have three decimals."""
        if self.sure["."] != self.sure[","]:
            return self.sure.most_common(1)[0][0]
        if self.counts_things and len(self.doubtful) == 1 and not self.has_bare_numbers:
            return next(iter(self.doubtful))
        return None

    def doubt(self, is_regional: bool) -> str | None:
        """A value that may as well group thousands. A lone point does so only in a spreadsheet's or a till's text."""
        if "," in self.doubtful:
            return self.doubtful[","]
        if (value := self.doubtful.get(".")) is None:
            return None
        is_padded = bool(re.search(r"0\D*$", value))  # a program that writes 12.990 would not write a bare 990
        return value if is_regional or "$" in value or (is_padded and self.has_bare_numbers) else None


def settle(column: Marks, others: list[Marks], setting: str | None) -> str | None:
    """By its own values; then by the file's other columns of money; and then by the setting."""
    of_others = sum((each.sure for each in others if not each.counts_things), Counter())
    return column.shown or Marks(False, of_others).shown or setting
