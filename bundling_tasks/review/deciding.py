"""How a wish on the page becomes clicks in the lake, and how one step of those is undone."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from bundling_tasks.catalog import decisions
from bundling_tasks.catalog.decisions import Click
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, new_token
from bundling_tasks.core.locks import held
from bundling_tasks.review.ledger import Decision, Ledger, Offer

LOCK = "decisions"


@dataclass(frozen=True)
class Wish:
    rule: str | None  # None takes back the decision that it replaces
    offer: Offer
    seen: str | None = None  # the offer's version when the person's page was drawn, if it was on that page
    replaces: str | None = None  # the key of a decision, which may be on another offer


def decide(night: Night, wishes: list[Wish], who: str) -> dict[str, Any]:
    """Record each wish as one of the `steps`, but for the `conflicts`: those that were decided since they were seen."""
    steps, conflicts = [], []
    with held(night.config, LOCK):
        ledger = Ledger(night)
        by_key = {each.key: each for each in ledger.standing}
        for number, wish in enumerate(wishes):
            replaced = {
                each.key: each for each in (by_key.get(wish.replaces or ""), _in_its_place(ledger, wish)) if each
            }
            if [each.terms for each in replaced.values()] == [(wish.rule, wish.offer)] * bool(wish.rule):
                continue  # as after a double click
            version = ledger.version(wish.offer)
            if version and wish.seen not in (None, version):
                conflicts.append({"wish": number, "theirs": ledger.last_click(wish.offer), "version": version})
            else:
                steps.append(_record(night.config, wish, list(replaced.values()), who))
    return {"steps": steps, "conflicts": conflicts}


def _in_its_place(ledger: Ledger, wish: Wish) -> Decision | None:
    """A block on the same two products, or a decision on the same offer for the same campaign and first day."""
    now = ledger.of(wish.offer)
    is_same = now and (now.offer.campaign, now.offer.start) == (wish.offer.campaign, wish.offer.start)
    return now if now and (is_same or now.rule == "block") else None


def _record(config: Config, wish: Wish, replaced: list[Decision], who: str) -> str:
    step = new_token()
    for each in replaced:
        if each.from_file:
            decisions.record(config, None, who=who, **each.offer.subject, file_rule=each.rule, undone=True, step=step)
        elif wish.rule is None or each.offer.subject != wish.offer.subject:
            decisions.record(config, None, who=who, **each.offer.subject, step=step)
    if wish.rule:
        decisions.record(config, wish.rule, who=who, **asdict(wish.offer), step=step)
    return step


def _stacks(history: dict[str, Click]) -> list[list[Click]]:
    """For each key, the clicks that have not been undone, oldest first. One that names no step is a step by itself."""
    stacks: dict[tuple[Any, ...], list[Click]] = defaultdict(list)
    for name, click in history.items():
        stack = stacks[decisions.key_of(click)]
        if "undoes" in click:
            del stack[-1:]
        else:
            stack.append({"step": name} | click | {"name": name})
    return [stack for stack in stacks.values() if stack]


def last_steps(history: dict[str, Click]) -> dict[tuple[Any, ...], str]:
    """The step that *Undo* would take back, for each offer's `what`, campaign and first day."""
    tops = sorted((stack[-1] for stack in _stacks(history)), key=lambda click: click["name"])
    return {step_key(Offer.of(click)): click["step"] for click in tops}


def step_key(offer: Offer) -> tuple[Any, ...]:
    return offer.what, offer.campaign, offer.start


def undo(config: Config, steps: list[str], who: str) -> int:
    """Bring back what each step replaced, unless someone has decided again since. It returns how many it undid."""
    undone = set()
    with held(config, LOCK):
        for *earlier, last in _stacks(decisions.history(config)):
            if last["step"] in steps:
                nothing = {name: last[name] for name in ("file_rule", *decisions.SUBJECT) if name in last}
                before = earlier[-1] if earlier else nothing | {"rule": None}
                kept: Click = {name: value for name, value in before.items() if name not in ("step", "name")}
                decisions.record(config, who=who, **kept, undoes=last["step"])
                undone.add(last["step"])
    return len(undone)
