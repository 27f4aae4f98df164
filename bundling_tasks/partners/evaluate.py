"""The `evaluate` stage: fit the weights of affinity on the latest days, and measure the lists on them."""

from dataclasses import asdict

from bundling_tasks.catalog import Groups, load_products
from bundling_tasks.clickstream import Counted
from bundling_tasks.core import config, tables
from bundling_tasks.core.baskets import Baskets, load_baskets
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.embeddings import learn_purchases
from bundling_tasks.partners.backtest import Backtest, can_split
from bundling_tasks.partners.counts import EARLIER, Counts
from bundling_tasks.partners.metadata import fill_untrained
from bundling_tasks.partners.signals import Signals


def run(night: Night, out: Output) -> None:
    baskets = load_baskets(night, "purchase")
    days = night.facts("pairs")["held_out_days"]
    if not can_split(*baskets.split_latest(days)):
        out.note("There are too few baskets to keep the latest days aside, so tonight's quality is not measured.")
        return
    backtest = look_back(night, baskets, Counted.stored(night), 0, days, *night.chosen_settings())
    out.facts = {"weights": asdict(backtest.weights), "similar": backtest.similar}
    out.write(tables.QUALITY, backtest.quality().assign(days=days))
    out.write(tables.CALIBRATION, backtest.calibration().reset_index(drop=True).assign(days=days))


def look_back(
    night: Night,
    baskets: Baskets,
    counted: Counted,
    ago: int,
    days: int,
    embeddings: config.Embeddings,
    settings: config.Affinity,
) -> Backtest:
    """The backtest of the `days` that ended `ago` days before the night. `counted` must be for those days."""
    products, whole = load_products(night), baskets.split_latest(ago)[0]
    earlier, later = whole.split_latest(days)
    vocabulary = products[products.in_vocabulary]
    space, _ = learn_purchases(night, vocabulary, earlier, embeddings, settings.half_life_days)
    space = fill_untrained(vocabulary, space)
    counts = Counts.of(counted, EARLIER)
    groups = Groups.of(night.read(tables.GROUPS), products, counts.size)
    signals = Signals(earlier, counts, groups, products, space, settings)
    return Backtest(signals, Counts.of(counted), later, night.config.bundles)
