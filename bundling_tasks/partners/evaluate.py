"""The `evaluate` stage: fit the weights of affinity on the latest days, and measure the lists on them."""

from dataclasses import asdict
from datetime import timedelta

from bundling_tasks.core import config, tables
from bundling_tasks.core.baskets import Baskets, load_baskets
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.products import load_products
from bundling_tasks.embeddings import Lessons
from bundling_tasks.partners.backtest import Backtest, can_split, held_out_days
from bundling_tasks.partners.counts import Counts
from bundling_tasks.partners.metadata import fill_untrained
from bundling_tasks.partners.signals import Signals


def run(night: Night, out: Output) -> None:
    baskets = load_baskets(night, "purchase")
    days = held_out_days(baskets, night.config.evaluation.days)
    if not can_split(*baskets.split_latest(days)):
        out.note("There are too few baskets to keep the latest days aside, so tonight's quality is not measured.")
        return
    backtest = look_back(night, baskets, 0, days, *night.chosen_settings())
    out.facts = {"weights": asdict(backtest.weights), "similar": backtest.similar}
    out.write(tables.QUALITY, backtest.quality().assign(days=days))
    out.write(tables.CALIBRATION, backtest.calibration().reset_index(drop=True).assign(days=days))


def look_back(
    night: Night, baskets: Baskets, ago: int, days: int, embeddings: config.Embeddings, settings: config.Affinity
) -> Backtest:
    """The backtest of the `days` that ended `ago` days before the night."""
    products, whole = load_products(night), baskets.split_latest(ago)[0]
    earlier, later = whole.split_latest(days)
    space, _ = Lessons(night, earlier, "purchase", embeddings, night.day - timedelta(days=ago + days)).learnt()
    space = fill_untrained(products[products.in_vocabulary], space)
    signals = Signals(earlier, products, space, settings, embeddings.negatives)
    counts = Counts.of(whole.matrix, whole.shopper, whole.age, settings.half_life_days)
    return Backtest(signals, counts, later, night.config.bundles)
