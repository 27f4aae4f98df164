"""Take away each signal and constant of the score in turn, and see what the lists lose.

It is given the folder that `benchmarks.quality --keep` left, and works on each night's own held-out days, which are
before the cut. The weights of each shop are fitted on it, from a start that the other shops' fits give.
"""

import argparse
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.measuring import finish
from bundling_tasks.clickstream import Counted
from bundling_tasks.core.baskets import load_baskets
from bundling_tasks.core.config import load_config, ranking
from bundling_tasks.core.lake import Night, nights
from bundling_tasks.partners.backtest import Backtest
from bundling_tasks.partners.evaluate import look_back
from bundling_tasks.partners.weights import Weights

WITHOUT = {  # the value at which each constant does nothing
    "BASKET_SIZE_POWER": 0,
    "TASTE_SHARE": 0,
    "GROUP_STRENGTH": 0.1,
    "TASTE_STRENGTH": 0.1,
    "POPULARITY_POWER": 1,
    "LINES_FADE": 1,
}


def fresh(backtest: Backtest, start: Weights) -> float:
    """Of the best sellers' lists. What the backtest has observed is kept, and only the weights are fitted again."""
    again = replace(backtest)
    unfitted = replace(backtest.unfitted, weights=start)
    vars(again).update(pairs=backtest.pairs, later=backtest.later, similar=backtest.similar, unfitted=unfitted)
    return again.measure(again.published(), backtest.focals[0])["fresh"]


def backtest_of(night: Night, constant: str = "") -> Backtest:
    with patch.object(ranking, constant, WITHOUT[constant]) if constant else nullcontext():
        baskets, days = load_baskets(night, "purchase"), night.facts("pairs")["held_out_days"]
        backtest = look_back(night, baskets, Counted.stored(night), 0, days, *night.chosen_settings())
        _ = backtest.pairs
    return backtest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    files = sorted(parser.parse_args().folder.glob("*/ours.toml"))
    configs = {file.parent.name: load_config(file) for file in files if not file.parent.name.endswith("-ids")}
    shops = {name: Night(config, nights(config)[-1]) for name, config in configs.items()}
    fits = pd.DataFrame({name: night.facts("evaluate")["weights"]["of"] for name, night in shops.items()})

    shares: dict[str, dict[str, float]] = {}
    for name, night in shops.items():
        backtest, start = backtest_of(night), Weights(fits.drop(columns=name).mean(axis=1).to_dict())
        found = {"the shipped start": fresh(backtest, backtest.unfitted.weights)}
        for signal in start.of.keys() - {"level", "embeddings"}:
            found[f"no {signal}"] = fresh(backtest, Weights(start.of | {signal: 0}))
        found |= {f"no {constant}": fresh(backtest_of(night, constant), start) for constant in WITHOUT}
        whole = fresh(backtest, start)
        shares[name] = {change: value / whole for change, value in found.items()}
    table = pd.DataFrame(shares).sort_index()
    table["all"] = np.exp(np.log(table).mean(axis=1))
    print(fits.assign(mean=fits.mean(axis=1)).round(2).to_string(), table.round(3).to_string(), sep="\n")
    finish(**{change.replace(" ", "_"): share for change, share in table["all"].items()})


if __name__ == "__main__":
    main()
