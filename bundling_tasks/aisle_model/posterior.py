"""Draws of the aisle model's coefficients, stored with their scaling, and predictions from them."""

from dataclasses import asdict, dataclass, field, replace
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
        wanted = pd.DataFrame({"focal_id": focals, "addon_id": addons}).astype(object).reset_index(drop=True)
        some = wanted[wanted.focal_id.isin(self.tested.focal_id)]  # matching one id is far quicker than two
        found = some.merge(self.tested, on=PAIR, how="left").drop(columns=PAIR).astype(float)
        return found.set_axis(some.index).reindex(wanted.index)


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

    def _fitted(self, aisles: pd.Series) -> pd.Series:
        return aisles.astype(object).where(aisles.isin(list(self.aisles)), ANY_AISLE)

    def discount_slopes(self, aisles: pd.Series) -> np.ndarray:
        """The means, and then the SDs, of what a unit of discount does to the log-odds."""
        slopes = pd.DataFrame({aisle: draws[:, DISCOUNT] for aisle, draws in self.aisles.items()}, dtype=float)
        place = slopes.columns.get_indexer(self._fitted(aisles))
        return np.array([slopes.mean(), slopes.std()])[:, place] / self.scaling.spread["discount"]

    def logits(self, described: pd.DataFrame) -> pd.DataFrame:
        """Each bundle's log-odds of add-to-cart, as a normal: `mean` and `sd` at its discount, and `usual` and
        `usual_sd` at the shop's. `slope` and `slope_sd` are for each unit of discount."""
        design = np.c_[np.ones(len(described)), self.scaling.apply(described)[PREDICTORS]]
        deeper = design[:, DISCOUNT] * self.scaling.spread["discount"]
        design[:, DISCOUNT] = 0
        mean, variance = np.empty((2, len(described)))
        aisle = self._fitted(described.aisle)
        for name, places in aisle.groupby(aisle.to_numpy()).indices.items():
            draws, rows = self.aisles[str(name)].astype(float), design[places]
            centre, covariance = draws.mean(axis=0), np.cov(draws.T)
            mean[places], variance[places] = rows @ centre, ((rows @ covariance) * rows).sum(axis=1)
        focal, bundle = self.own.of(described.focal_id, ""), self.own.of(described.focal_id, described.addon_id)
        # As far as a bundle was measured, the measure stands, however its terms have moved since.
        own = (bundle.effect - bundle.trust * (mean - bundle.expected)).fillna(focal.effect).fillna(0).to_numpy()
        untested = variance + focal.sd.fillna(self.own.focal_sd) ** 2 + self.own.bundle_sd**2
        variance, (slope, slope_sd) = (bundle.sd**2).fillna(untested).to_numpy(), self.discount_slopes(described.aisle)
        columns = {"usual": mean + own, "usual_sd": np.sqrt(variance), "slope": slope, "slope_sd": slope_sd}
        return _moved(pd.DataFrame(columns, described.index), deeper)

    def at_discount(self, logits: pd.DataFrame, discount: np.ndarray) -> pd.DataFrame:
        furthest = CLIP * self.scaling.spread["discount"]
        return _moved(logits, (discount - self.scaling.centre["discount"]).clip(-furthest, furthest))

    def predict(self, described: pd.DataFrame) -> pd.DataFrame:
        return self.chances(self.logits(described))

    @staticmethod
    def chances(logits: pd.DataFrame) -> pd.DataFrame:
        """The median and the 95% interval of each bundle's add-to-cart probability."""
        ends = {"p_add_to_cart": 0, "p_low": -Z_95, "p_high": Z_95}
        return pd.DataFrame({name: special.expit(logits["mean"] + z * logits.sd) for name, z in ends.items()})

    def effects(self, aisles: list[str], terms: list[str]) -> pd.DataFrame:
        """Each aisle's coefficients with their 95% intervals."""
        rows = []
        for aisle in aisles:
            draws = self.aisles.get(aisle, self.aisles[ANY_AISLE])
            for term in terms:
                estimate, low, high = np.quantile(draws[:, COEFFICIENTS.index(term)], [0.5, 0.025, 0.975]).round(4)
                basis = self.basis if aisle in self.aisles or self.basis == "prior" else "other aisles"
                rows.append((aisle, term.lower(), estimate, low, high, basis))
        return pd.DataFrame(rows, columns=["aisle", "term", "estimate", "low", "high", "basis"])


def _moved(logits: pd.DataFrame, deeper: np.ndarray) -> pd.DataFrame:
    return logits.assign(
        mean=logits.usual + logits.slope * deeper, sd=np.hypot(logits.usual_sd, logits.slope_sd * deeper)
    )
