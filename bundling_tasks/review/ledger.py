"""Every decision on a pair, from the page or the rules file, and whether shoppers have it yet."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bundling_tasks.catalog import day_in_force, decisions, parent_ids, todays_rules
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.locks import held
from bundling_tasks.core.tables import PAIR_RULES

Pair = tuple[str, str]


@dataclass(frozen=True)
class Decision:
    rule: str
    product_id: str  # as it was written, which may be a variant's
    addon_id: str
    pair: Pair  # of the products that those stand for
    discount: float | None
    decided_by: str | None  # None for a row of the rules file
    decided_at: str | None
    live: bool = False  # shoppers get what it says; or, if it is undone, no longer do
    undone: bool = False
    from_file: bool = False

    @property
    def terms(self) -> tuple[str, Pair, float | None]:
        return self.rule, self.pair, self.discount


class Ledger:
    def __init__(self, night: Night) -> None:
        """`night` is the one on show."""
        self.night, day = night, str(day_in_force(night))
        rules = todays_rules(night.config)
        todays = list(self._decisions(rules[(rules.start.fillna(day) <= day) & (day <= rules.end.fillna(day))]))
        published = list(self._decisions(night.read(tables.RULES).query("in_force")))
        live = {each.terms for each in published}
        live |= {("block", pair, None) for pair in night.read(tables.BLOCKED).itertuples(index=False, name=None)}
        self.standing = [replace(each, live=each.terms in live) for each in todays]

        self._of_pair: dict[Pair, list[Decision]] = defaultdict(list)
        for each in self.standing:
            self._of_pair[each.pair].append(each)
        self.undone = self._undone(published)
        self._latest = {
            frozenset((click["product_id"], click["addon_id"])): (name, click)
            for name, click in decisions.history(night.config).items()
        }

    def _undone(self, published: list[Decision]) -> list[Decision]:
        """Clicks that were taken back since the night was published, and rows of the rules file that were set aside."""
        set_aside = decisions.undone_file_rules(self.night.config)
        as_published = {(each.rule, each.product_id, each.addon_id): each for each in published}
        undone = [
            replace(each, undone=True)
            for written, each in as_published.items()
            if each.pair not in self._of_pair and written not in set_aside
        ]
        for written, click in set_aside.items():
            rule, product_id, addon_id = written
            undone.append(
                Decision(
                    rule,
                    product_id,
                    addon_id,
                    pair=(product_id, addon_id),
                    discount=None,
                    decided_by=click["decided_by"],
                    decided_at=click["decided_at"],
                    live=written not in as_published,
                    undone=True,
                    from_file=True,
                )
            )
        return undone

    def _decisions(self, rules: pd.DataFrame) -> Iterator[Decision]:
        rules = rules[rules.rule.isin(PAIR_RULES)].dropna(subset=["product_id", "addon_id"]).astype(object)
        rules = rules.assign(
            focal=parent_ids(self.night, rules.product_id), addon=parent_ids(self.night, rules.addon_id)
        )
        row: Any
        for row in rules.where(rules.notna(), None).itertuples():
            discount = None if row.rule == "block" else row.value
            about = row.rule, row.product_id, row.addon_id, (row.focal, row.addon), discount
            yield Decision(*about, row.decided_by, row.decided_at, from_file=row.decided_by is None)

    def of(self, focal: str, addon: str) -> Decision | None:
        """The one that counts. A block holds both ways round, and overrules the rest."""
        own = self._of_pair.get((focal, addon), [])
        blocks = [each for each in (*own, *self._of_pair.get((addon, focal), [])) if each.rule == "block"]
        return next(iter(blocks or own[::-1]), None)

    def version(self, first: str, second: str) -> str:
        """It changes with every click on the two, either way round."""
        return self._latest.get(frozenset((first, second)), ("", None))[0]

    def last_click(self, first: str, second: str) -> decisions.Click:
        return self._latest[frozenset((first, second))][1]

    @property
    def pending(self) -> int:
        return sum(not each.live for each in (*self.standing, *self.undone))


@dataclass(frozen=True)
class Wish:
    rule: str | None  # None takes back the decision that counts
    product_id: str
    addon_id: str
    seen: str  # the pair's version when the person's page was drawn
    discount: float | None = None
    restore: bool = False  # bring back a row of the rules file that was set aside


def decide(night: Night, wishes: list[Wish], who: str) -> list[dict[str, Any]]:
    """Record each wish, but for those on a pair that has been decided since it was seen. It returns those."""
    conflicts = []
    with held(night.config, "decisions"):
        ledger = Ledger(night)
        for wish in wishes:
            pair = wish.product_id, wish.addon_id
            now = ledger.of(*pair)
            if (now and (now.rule, now.discount) or (None, None)) == (wish.rule, wish.discount):
                continue  # as after a double click
            if (version := ledger.version(*pair)) and version != wish.seen:
                theirs = {"theirs": ledger.last_click(*pair), "version": version}
                conflicts.append({"product_id": wish.product_id, "addon_id": wish.addon_id} | theirs)
            else:
                _record(night, wish, now, who)
    return conflicts


def _record(night: Night, wish: Wish, now: Decision | None, who: str) -> None:
    config, pair = night.config, (wish.product_id, wish.addon_id)
    if wish.restore:
        decisions.record(config, None, *pair, who, file_rule=wish.rule, undone=False)
        return
    if now and now.from_file:
        decisions.record(config, None, now.product_id, now.addon_id, who, file_rule=now.rule, undone=True)
    elif now and (wish.rule is None or (now.product_id, now.addon_id) != pair):
        decisions.record(config, None, now.product_id, now.addon_id, who)
    if wish.rule:
        discount = {} if wish.discount is None else {"value": wish.discount}
        decisions.record(config, wish.rule, wish.product_id, wish.addon_id, who, **discount)
