"""Draws of the aisle model's coefficients, stored with their scaling, and predictions from them."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.aisle_model.features import CLIP, Scaling
from bundling_tasks.aisle_model.priors import COEFFICIENTS, PAPER, Prior
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import PAIR, PREDICTORS

DRAWS = 1000
ANY_AISLE = ""  # stands for every aisle that the test did not reach
DISCOUNT = COEFFICIENTS.index("discount")
UNTESTED = ("affinity", "discount")
Z_95 = 1.96


def mirrored_normal(rng: np.random.Generator, draws: int, columns: int) -> np.ndarray:
    """Standard normal draws in opposite pairs, so that their mean is exactly zero."""
    half = rng.standard_normal((-(-draws // 2), columns))
    return np.vstack([half, -half])[:draws]


def prior_draws(prior: Prior, draws: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The population's coefficients, and an aisle's departure from them."""
    rng = np.random.default_rng(0)
    mean, sd = np.array([prior.normal[term] for term in COEFFICIENTS]).T
    spread = np.array([prior.between_aisles.get(term, 0) for term in COEFFICIENTS])
    population, departure = (mirrored_normal(rng, draws, len(COEFFICIENTS)) for _ in range(2))
    return pd.DataFrame(mean + sd * population, columns=COEFFICIENTS), pd.DataFrame(
        spread * departure, columns=COEFFICIENTS
    )


@dataclass(frozen=True)
class OwnEffects:
    """How focals and bundles differ in ways that no term describes."""

    focal_sd: float = PAPER.own_sd
    bundle_sd: float = PAPER.own_sd
    tested: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=[*tables.OWN_EFFECTS.types]))

    def of(self, focals: pd.Series, addons: pd.Series | str) -> pd.DataFrame:
        """The columns of `tested` for these bundles, in order; NaN for one that was not tested."""
        is_tested = focals.isin(self.tested.focal_id.unique()).to_numpy()  # matching one id is far quicker than two
        some = pd.DataFrame(
            {"focal_id": focals[is_tested], "addon_id": addons if isinstance(addons, str) else addons[is_tested]}
        )
        found = some.astype(object).merge(self.tested, on=PAIR, how="left").drop(columns=PAIR)
        values = np.full((len(focals), found.shape[1]), np.nan)
        values[is_tested] = found.to_numpy(float)
        return pd.DataFrame(values, columns=found.columns)


@dataclass(frozen=True)
class Posterior:
    aisles: dict[str, np.ndarray]  # draws × COEFFICIENTS for each aisle, and for ANY_AISLE
    scaling: Scaling
    basis: str  # "prior" or "experiment"
    discounts: list[float] = field(default_factory=list)  # the levels, if the discount was randomised
    own: OwnEffects = field(default_factory=OwnEffects)

    @classmethod
    def from_prior(cls, scaling: Scaling) -> "Posterior":
        """Until a test has weighed them, the paper's terms are left out: affinity is what was checked on this shop."""
        population, departure = prior_draws(PAPER, DRAWS)
        scaling = replace(
            scaling, spread={term: spread * (term in UNTESTED) for term, spread in scaling.spread.items()}
        )
        return cls({ANY_AISLE: (population + departure).to_numpy(np.float32)}, scaling, "prior")

    def save(self, out: Output) -> None:
        frames = [pd.DataFrame(draws, columns=COEFFICIENTS).assign(aisle=aisle) for aisle, draws in self.aisles.items()]
        out.write(tables.DRAWS, pd.concat(frames))
        out.write(tables.OWN_EFFECTS, self.own.tested)
        out.facts |= {"scaling": asdict(self.scaling), "basis": self.basis, "discounts": self.discounts}
        out.facts |= {"focal_sd": self.own.focal_sd, "bundle_sd": self.own.bundle_sd}

    @classmethod
    def load(cls, night: Night) -> "Posterior":
        return cls.of(night.facts("fit_aisle_model"), night.read(tables.DRAWS), night.read(tables.OWN_EFFECTS))

    @classmethod
    def of(cls, facts: dict[str, Any], draws: pd.DataFrame, effects: pd.DataFrame) -> "Posterior":
        """From what `save` wrote."""
        aisles = {str(aisle): rows[COEFFICIENTS].to_numpy(np.float32) for aisle, rows in draws.groupby("aisle")}
        own = OwnEffects(facts["focal_sd"], facts["bundle_sd"], effects)
        return cls(aisles, Scaling(**facts["scaling"]), facts["basis"], facts["discounts"], own)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of `aisles`, the mean and the covariance of its coefficients."""
        draws = [each.astype(float) for each in self.aisles.values()]
        return np.array([each.mean(axis=0) for each in draws]), np.array([np.cov(each.T) for each in draws])

    def _places(self, aisles: pd.Series) -> np.ndarray:
        """The place among the fitted `aisles` of each of these, or else that of ANY_AISLE."""
        codes, names = pd.factorize(aisles, use_na_sentinel=False)
        fitted = {name: place for place, name in enumerate(self.aisles)}
        return np.array([fitted.get(name, fitted[ANY_AISLE]) for name in names], int)[codes]

    def discount_slopes(self, aisles: pd.Series) -> np.ndarray:
        """The means, and then the SDs, of what a unit of discount does to the log-odds."""
        means, covariances = self._moments
        slopes = np.array([means[:, DISCOUNT], np.sqrt(covariances[:, DISCOUNT, DISCOUNT])])
        return slopes[:, self._places(aisles)] / self.scaling.spread["discount"]

    def logits(self, described: pd.DataFrame) -> pd.DataFrame:
        """Each bundle's log-odds of add-to-cart at the shop's usual discount, as a normal: `usual` and `usual_sd`.

        `slope` and `slope_sd` are for each further unit of discount.
        """
        scaled = self.scaling.apply(described)
        design = np.array([np.ones(len(described)), *(scaled[term] for term in PREDICTORS)]).T
        design[:, DISCOUNT] = 0
        mean, variance = np.empty((2, len(described)))
        (means, covariances), aisle = self._moments, pd.Series(self._places(described.aisle))
        for number, places in aisle.groupby(aisle).indices.items():
            rows = design[places]
            mean[places] = rows @ means[number]
            variance[places] = np.einsum("bc,bc->b", rows @ covariances[number], rows)
        focal, bundle = self.own.of(described.focal_id, ""), self.own.of(described.focal_id, described.addon_id)
        # As far as a bundle was measured, the measure stands, however its terms have moved since.
        own = (bundle.effect - bundle.trust * (mean - bundle.expected)).fillna(focal.effect).fillna(0).to_numpy()
        untested = variance + focal.sd.fillna(self.own.focal_sd) ** 2 + self.own.bundle_sd**2
        variance, (slope, slope_sd) = (bundle.sd**2).fillna(untested).to_numpy(), self.discount_slopes(described.aisle)
        columns = {"usual": mean + own, "usual_sd": np.sqrt(variance), "slope": slope, "slope_sd": slope_sd}
        return pd.DataFrame(columns, described.index, copy=False)

    def chances(self, logits: pd.DataFrame, discount: np.ndarray) -> pd.DataFrame:
        """The median and the 95% interval of each bundle's add-to-cart probability. An unknown discount is the usual."""
        furthest = CLIP * self.scaling.spread["discount"]
        deeper = np.nan_to_num(discount - self.scaling.centre["discount"]).clip(-furthest, furthest)
        mean, sd = logits.usual + logits.slope * deeper, np.hypot(logits.usual_sd, logits.slope_sd * deeper)
        ends = {"p_add_to_cart": 0, "p_low": -Z_95, "p_high": Z_95}
        return pd.DataFrame({name: special.expit(mean + z * sd) for name, z in ends.items()})

    def predict(self, described: pd.DataFrame) -> pd.DataFrame:
        return self.chances(self.logits(described), described.discount.to_numpy(float))

    def effects(self, aisles: list[str], terms: list[str]) -> pd.DataFrame:
        """Each aisle's coefficients with their 95% intervals."""
        columns, rows = [COEFFICIENTS.index(term) for term in terms], []
        quantiles = {
            aisle: np.quantile(draws[:, columns], [0.5, 0.025, 0.975], axis=0).round(4).T
            for aisle, draws in self.aisles.items()
        }
        for aisle in aisles:
            for term, (estimate, low, high) in zip(terms, quantiles.get(aisle, quantiles[ANY_AISLE]), strict=True):
                basis = self.basis if aisle in self.aisles or self.basis == "prior" else "other aisles"
                rows.append((aisle, term.lower(), estimate, low, high, basis))
        return pd.DataFrame(rows, columns=["aisle", "term", "estimate", "low", "high", "basis"])
