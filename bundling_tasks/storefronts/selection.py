"""Which links an import file adds, and which it takes out again."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from bundling_tasks.catalog import (
    PRICES,
    Snapshot,
    clicks,
    day_in_force,
    load_rules,
    parent_ids,
    snapshots,
    todays_rules,
)
from bundling_tasks.catalog.rules import typed
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import APPROVING, PAIR, PAIR_RULES
from bundling_tasks.core.terminal import first_few

log = logging.getLogger(__name__)

Pair = tuple[str, str]
Decision = tuple[str, str, str]  # the rule, the main product and the add-on


@dataclass(frozen=True)
class Selection:
    added: list[Pair]  # best first
    blocked: set[Pair]
    # Each pair whose approval was taken back, with its main product's links as the shop had them before the approval.
    taken_back: dict[Pair, str | None]


def select(night: Night, everything: bool = False) -> Selection:
    """A decision that is not yet published adds no link, but it does take one out."""
    known = set(night.read(tables.PRODUCTS, ["product_id"]).product_id)
    todays = todays_rules(night.config)
    standing = _valid(night, todays, known)
    _name_unpublished(standing, _decisions(night, load_rules(night).query("in_force"), known))
    blocked = {pair for rule, a, b in standing if rule == "block" for pair in ((a, b), (b, a))}
    approved_now = {(a, b) for rule, a, b in standing if rule in APPROVING}

    once_approved = _once_approved(night, known)
    ignored = {(a, b) for _, a, b in _decisions(night, todays, known)} - approved_now - blocked
    has_decided = bool(standing or clicks(night.config) or once_approved.keys() - ignored)
    added = _approved(night, approved_now) if has_decided and not everything else _listed(night, everything)
    taken_back = {pair: links for pair, links in once_approved.items() if pair not in approved_now | set(added)}
    return Selection([pair for pair in added if pair not in blocked], blocked, taken_back)


def _warn(lines: list[str]) -> None:
    for line in first_few(lines):
        log.warning("%s", line)


def _pairs(rows: pd.DataFrame) -> list[Pair]:
    return list(zip(rows.focal_id, rows.addon_id, strict=True))


def _listed(night: Night, everything: bool) -> list[Pair]:
    bundles = night.read(tables.PRODUCT_BUNDLES, [*PAIR, "rank", "strength"]).sort_values(["focal_id", "rank"])
    if everything:
        return _pairs(bundles)
    log.warning(
        "No bundle has been approved, pinned or blocked yet, so this file holds all of the night's strong ones."
    )
    return _pairs(bundles[bundles.strength == "strong"])


def _approved(night: Night, still_approved: set[Pair]) -> list[Pair]:
    approved = night.read(tables.APPROVED)
    refused = approved[approved.problem.notna()].itertuples()
    _warn([f"Left out {row.focal_name} + {row.addon_name}, because {row.problem}." for row in refused])
    if approved.empty:
        log.warning("No approved bundle is published, so this file adds no link. --all adds every bundle.")
    return [pair for pair in _pairs(approved[approved.problem.isna()]) if pair in still_approved]


def _with_parents(night: Night, rules: pd.DataFrame) -> pd.DataFrame:
    rules = typed(rules)
    rules = rules[rules.rule.isin(PAIR_RULES) & rules.places.isna()].astype({"product_id": object, "addon_id": object})
    return rules.assign(product_id=parent_ids(night, rules.product_id), addon_id=parent_ids(night, rules.addon_id))


def _decisions(night: Night, rules: pd.DataFrame, known: set[str]) -> set[Decision]:
    rows = _with_parents(night, rules)
    return {
        (rule, a, b) for rule, a, b in zip(rows.rule, rows.product_id, rows.addon_id, strict=True) if {a, b} <= known
    }


def _valid(night: Night, rules: pd.DataFrame, known: set[str]) -> set[Decision]:
    """Those that are in force and name real products. The others are named."""
    day, valid, ignored = str(day_in_force(night)), set(), []
    for rule in _with_parents(night, rules).fillna({"start": day, "end": day}).itertuples():
        pair = str(rule.product_id), str(rule.addon_id)
        if not set(pair) <= known:
            why = "it names a product that is not in the catalogue"
        elif str(rule.start) > day:
            why = f"it starts on {rule.start}"
        elif str(rule.end) < day:
            why = f"it ended on {rule.end}"
        else:
            valid.add((str(rule.rule), *pair))
            continue
        ignored.append(f"Rule {rule.number} ({rule.rule} {pair[0]} + {pair[1]}) is ignored: {why}.")
    _warn(ignored)
    return valid


def _name_unpublished(standing: set[Decision], published: set[Decision]) -> None:
    def name(decisions: Iterable[Decision], what: str) -> None:
        _warn(
            [
                f"{what} is not published yet: {rule} {a} + {b}. Run `bundling apply`, then export again."
                for rule, a, b in sorted(decisions)
            ]
        )

    name(standing - published, "This decision")
    name(published - standing, "Taking this back")


def _once_approved(night: Night, known: set[str]) -> dict[Pair, str | None]:
    """Every pair that the history has as approved, with its main product's links when it first was."""
    catalogs = snapshots(night.config, "catalog")
    found: dict[Pair, str | None] = {}
    for snapshot in snapshots(night.config, "rules"):
        new = {
            (a, b) for rule, a, b in _decisions(night, snapshot.read("rules"), known) if rule in APPROVING
        } - found.keys()
        links = _links_then(catalogs, snapshot) if new else {}
        found |= {pair: links.get(pair[0]) for pair in new}
    return found


def _links_then(catalogs: list[Snapshot], rules: Snapshot) -> dict[str, str]:
    earlier = [catalog for catalog in catalogs if catalog.taken_at <= rules.taken_at][-1:] or catalogs[:1]
    return earlier[0].read(PRICES).set_index("product_id").platform_links.dropna().to_dict() if earlier else {}
