"""Every decision on an offer, from the page or the rules file, and whether it has been published."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from bundling_tasks.catalog import decisions, parent_ids, records_of
from bundling_tasks.catalog.rules import file_rules, with_decisions
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR_RULES
from bundling_tasks.offers.places import Places, offer_id, places_of, read_places

Pair = tuple[str, str]
COMING, LIVE, OVER = "coming", "live", "over"


@dataclass(frozen=True)
class Offer:
    """What a rule approves, pins or blocks, and on what terms, under the names of the table RULES."""

    product_id: str  # as it was written, which may be a variant's
    addon_id: str | None = None  # of a plain pair
    places: str | None = None  # of any other offer
    value: float | None = None
    price: float | None = None
    campaign: str | None = None
    start: str | None = None
    end: str | None = None

    @classmethod
    def of(cls, rule: dict[str, Any]) -> "Offer":
        return cls(**{name: rule.get(name) for name in cls.__annotations__})  # type: ignore[arg-type]

    @property
    def all_places(self) -> Places:
        return read_places(self.places) if self.places else places_of(self.product_id, self.addon_id or "")

    @property
    def what(self) -> tuple[str | None, ...]:
        """The same whatever its terms."""
        return (offer_id(self.all_places),) if self.places else (self.product_id, self.addon_id)

    @property
    def subject(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in decisions.SUBJECT}

    def period(self, today: date) -> str:
        if self.start and self.start > str(today):
            return COMING
        return OVER if self.end and self.end < str(today) else LIVE


@dataclass(frozen=True)
class Decision:
    rule: str
    offer: Offer
    pair: Pair | None  # of the products that a plain pair's ids stand for
    decided_by: str | None  # None for a row of the rules file
    decided_at: str | None
    published: bool = False  # the night on show has what it says; or, if it is undone, no longer does
    undone: bool = False
    from_file: bool = False

    @property
    def key(self) -> str:
        """By which a page names the decision that it would replace."""
        return json.dumps([self.from_file and self.rule, *self.offer.subject.values()])

    @property
    def terms(self) -> tuple[str, Offer]:
        return self.rule, self.offer


class Ledger:
    def __init__(self, night: Night) -> None:
        """`night` is the one on show."""
        self.night, self.today = night, datetime.now(ZoneInfo(night.config.input.timezone)).date()
        self.history, filed = decisions.history(night.config), file_rules(night.config)
        self.rules = with_decisions(filed, self.history)
        published = list(self._decisions(night.read(tables.RULES)))
        terms, blocked = {each.terms for each in published}, set(night.read(tables.BLOCKED).itertuples(index=False))
        self.standing = [
            replace(each, published=each.terms in terms or (each.rule == "block" and each.pair in blocked))
            for each in self._decisions(self.rules)
        ]
        self._of_pair: dict[Pair, list[Decision]] = defaultdict(list)
        for each in self.standing:
            if each.pair:
                self._of_pair[each.pair].append(each)
        self._latest = {frozenset(Offer.of(click).what): name for name, click in self.history.items()}
        self.undone = self._undone(published, list(self._decisions(filed)))

        todays = {each.terms for each in self.standing}
        changed = [each for each in self.standing if not each.published]
        changed += [each for each in published if each.terms not in todays]
        self.pending = len({each.offer.what for each in changed})

    def _undone(self, published: list[Decision], filed: list[Decision]) -> list[Decision]:
        """Rows of the rules file that were set aside, and what was taken back since publishing. An edit is neither."""
        decided, terms = {each.offer.what for each in self.standing}, {each.terms for each in published}
        undone = {each.key: replace(each, undone=True) for each in published if each.offer.what not in decided}
        for each in filed:
            if each.offer.what not in decided:
                click = self.last_click(each.offer)
                by: dict[str, Any] = {"decided_by": click.get("decided_by"), "decided_at": click.get("decided_at")}
                undone[each.key] = replace(each, undone=True, published=each.terms not in terms, **by)
        return list(undone.values())

    def _decisions(self, rules: pd.DataFrame) -> Iterator[Decision]:
        names_an_offer = rules.product_id.notna() & (rules.addon_id.notna() | rules.places.notna())
        rules = rules[rules.rule.isin(PAIR_RULES) & names_an_offer].astype({"product_id": object, "addon_id": object})
        parents = {"focal": parent_ids(self.night, rules.product_id), "addon": parent_ids(self.night, rules.addon_id)}
        for row in records_of(rules.assign(**parents)):
            pair = None if row["places"] else (row["focal"], row["addon"])
            by = row["decided_by"], row["decided_at"]
            yield Decision(row["rule"], Offer.of(row), pair, *by, from_file=row["decided_by"] is None)

    def of(self, offer: Offer) -> Decision | None:
        """The one that counts today, or else the next to. A block holds both ways round, and overrules the rest."""
        if offer.addon_id:
            reverse = self._of_pair.get((offer.addon_id, offer.product_id), [])
            found = [
                *self._of_pair.get((offer.product_id, offer.addon_id), []),
                *(each for each in reverse if each.rule == "block"),
            ]
        else:
            found = [each for each in self.standing if each.offer.places and each.offer.what == offer.what]
        found = [each for each in reversed(found) if each.offer.period(self.today) != OVER]
        return max(found, key=lambda each: (each.offer.period(self.today) == LIVE, each.rule == "block"), default=None)

    def version(self, offer: Offer) -> str:
        """It changes with every click on the offer, or on a pair's mirror image."""
        return self._latest.get(frozenset(offer.what), "")

    def last_click(self, offer: Offer) -> decisions.Click:
        return self.history.get(self.version(offer), {})
