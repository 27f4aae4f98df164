"""The `value_ranking` stage: what the published list would have earned beside always showing CP, from the tests."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles import Scorer
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.partners import look_up_or_measure

BASELINE = "CP"
OUTCOMES = ["carts", "revenue", "profit", "extra margin"]


def run(night: Night, out: Output) -> None:
    viewings = night.read(tables.VIEWINGS).query("trusted") if night.has(tables.VIEWINGS) else None
    if viewings is None or not (viewings.arm == BASELINE).any():
        out.note(f"The ranking's worth is not estimated: that needs a sound test with a {BASELINE} arm.")
        return
    source = night.latest_with("score")
    scorer, plans = Scorer.of(source), {plan.name: plan for plan in load_plans(night.config)}
    published = source.read(tables.PRODUCT_BUNDLES, [*PAIR, "rank", "p_add_to_cart"])
    choices = first_choices(published, source.read(tables.OUTCOMES))
    own = scorer.posterior.own
    unknown = 1 - own.of(choices.focal_id, choices.addon_id).trust.fillna(1).to_numpy()
    choices["sway"] = own.bundle_sd**2 * unknown * (1 - choices.p_add_to_cart)
    viewings = _with_money(viewings, source, scorer)
    # The night that published the list had seen only the add-to-carts up to its own day.
    viewings["taught"] = viewings.carts * (viewings.day <= pd.Timestamp(source.day))
    valued, estimates = [], []
    for name, rows in viewings.groupby("experiment"):
        arms = plans[str(name)].bundles(night.config) if name in plans else rows
        arms = arms[[*PAIR, "arm"]].drop_duplicates()
        ours = choices.merge(arms[PAIR].drop_duplicates())
        theirs = arms[arms.arm == BASELINE].drop_duplicates("focal_id").set_index("focal_id").addon_id
        both = rows[rows.focal_id.isin(ours.focal_id) & rows.focal_id.isin(theirs.index)]
        if len(both):
            valued.append(ours[ours.focal_id.isin(both.focal_id)].assign(experiment=name))
            about = {"experiment": name, "covered": len(both) / len(rows)}
            estimates += [inverse_propensity(both, ours, theirs, o) | about for o in OUTCOMES if both[o].notna().any()]
    if not estimates:
        out.note("The ranking's worth is not estimated: no test showed a product's first add-on. Try --top-arm.")
        return
    out.write(tables.CHOICES, pd.concat(valued))
    out.write(tables.VALUE, pd.DataFrame(estimates))


def first_choices(published: pd.DataFrame, outcomes: pd.DataFrame) -> pd.DataFrame:
    """Each focal's first add-on, and its `lead`: the log of its worth over that of the second."""
    listed = published.merge(outcomes[[*PAIR, "worth"]]).set_index("focal_id")
    first = listed[listed["rank"] == 1]
    ratio = first.worth / listed.worth[listed["rank"] == 2].reindex(first.index)
    # No add-to-cart can undo a pin, or a lead over nothing or over a loss.
    return first.assign(lead=np.log(ratio.where(ratio >= 1, np.inf))).reset_index()


def _with_money(viewings: pd.DataFrame, night: Night, scorer: Scorer) -> pd.DataFrame:
    bundles = scorer.score(look_up_or_measure(night, scorer.products, viewings[PAIR].drop_duplicates()))
    needed = [*PAIR, "focal", "addon", "own", "like", "slope"]
    rows = viewings.merge(bundles[needed].astype(dict.fromkeys(PAIR, object)), on=PAIR)
    discount = rows.discount.fillna(night.config.bundles.usual_discount).to_numpy()
    paid = scorer.terms.prices(rows.focal.to_numpy(), rows.addon.to_numpy(), discount)
    extra = scorer.profit.per_sale(rows, discount) if scorer.profit.measure == "profit" else np.nan
    money = {"revenue": paid["bundle_price"], "profit": paid["margin"], "extra margin": extra}
    return rows.assign(**{name: rows.purchases * each for name, each in money.items()})


def inverse_propensity(
    viewings: pd.DataFrame, choices: pd.DataFrame, baseline: pd.Series, outcome: str
) -> dict[str, object]:
    """The outcome for each viewer under our choice of add-on and under the baseline's, with a 95% interval on the gain.

    The list learnt from these very shoppers, and would take credit for their luck. So an add-to-cart should count only
    if its bundle would still be first without it: if the lead is more than the `sway` of one add-to-cart. Few bundles
    lead by less, and which do is chance, so those that lead by less than k sways each lose a kth. The error is the
    shoppers' together with that of this correction.
    """
    choice = choices.set_index("focal_id").loc[viewings.focal_id].set_index(viewings.index)
    weighted, chosen = (viewings[outcome] / viewings.share).fillna(0), viewings.addon_id == choice.addon_id
    k = np.floor(np.sqrt((viewings.taught * chosen).groupby(viewings.focal_id).transform("sum"))).clip(lower=1)
    luck = weighted * chosen * (choice.lead < k * choice.sway * viewings.taught) / k
    ours = weighted * chosen - luck
    theirs = weighted * (viewings.addon_id == viewings.focal_id.map(baseline))
    gain = (ours - theirs).mean()
    errors = (ours - theirs - gain).groupby(viewings.user_id).sum(), luck.groupby(viewings.focal_id).sum()
    reach = 1.96 * np.sqrt(sum((each**2).sum() for each in errors)) / len(viewings)
    return {
        "outcome": outcome, "viewers": len(viewings), "ours": ours.mean(), "always_cp": theirs.mean(),
        "gain": gain, "gain_low": gain - reach, "gain_high": gain + reach,
    }  # fmt: skip
