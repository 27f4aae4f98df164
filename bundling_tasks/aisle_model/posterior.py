"""Draws of the aisle model's coefficients, stored with their scaling, and predictions from them."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import special

from bundling_tasks.aisle_model.features import CLIP, Scaling
from bundling_tasks.aisle_model.priors import COEFFICIENTS, INTERCEPT, PAPER, Prior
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
        figures = self.tested.drop(columns=PAIR)
        untested = np.full((1, figures.shape[1]), np.nan)
        place = pc.index_in(_pair_names(focals, addons), self._tested_names).fill_null(len(figures))
        return pd.DataFrame(np.vstack([figures.to_numpy(float), untested])[place.to_numpy()], columns=figures.columns)

    @cached_property
    def _tested_names(self) -> pa.Array:
        return _pair_names(self.tested.focal_id, self.tested.addon_id)


def _pair_names(focals: pd.Series, addons: pd.Series | str) -> pa.Array:
    first = pa.array(focals, pa.string())
    second = addons if isinstance(addons, str) else pa.array(addons, pa.string())
    return pc.binary_join_element_wise(first, second, "\0")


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
        design = {INTERCEPT: np.ones(len(described))} | {term: scaled[term].to_numpy() for term in PREDICTORS}
        design = {term: values for term, values in design.items() if term != "discount" and values.any()}
        mean, variance = self._linear(design, self._places(described.aisle))
        focal, bundle = self.own.of(described.focal_id, ""), self.own.of(described.focal_id, described.addon_id)
        # As far as a bundle was measured, the measure stands, however its terms have moved since.
        own = (bundle.effect - bundle.trust * (mean - bundle.expected)).fillna(focal.effect).fillna(0).to_numpy()
        untested = variance + focal.sd.fillna(self.own.focal_sd) ** 2 + self.own.bundle_sd**2
        variance, (slope, slope_sd) = (bundle.sd**2).fillna(untested).to_numpy(), self.discount_slopes(described.aisle)
        columns = {"usual": mean + own, "usual_sd": np.sqrt(variance), "slope": slope, "slope_sd": slope_sd}
        return pd.DataFrame(columns, described.index, copy=False)

    def _linear(self, design: dict[str, np.ndarray], aisle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the terms' weighted sum, by the coefficients of each bundle's `aisle`."""
        means, covariances = self._moments
        used = [COEFFICIENTS.index(term) for term in design]
        # Term by term, since a matrix product's last digit depends on a row's place, and would break ties.
        mean, variance = np.zeros((2, len(aisle)))
        for column, values in zip(used, design.values(), strict=True):
            mean += values * means[aisle, column]
        matrix = np.array(list(design.values())).reshape(len(used), len(aisle)).T
        for number, places in pd.Series(aisle).groupby(aisle).indices.items():
            rows = matrix[places]
            variance[places] = np.einsum("bc,bc->b", rows @ covariances[number][np.ix_(used, used)], rows)
        return mean, variance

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
