"""Score again only the pairs that a change of stock, price or decision touches, and list again only their pages.

The rest is taken from the same night's earlier output, which is only a cache: the result is that of scoring them all.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks import __version__
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog import ROWS, content_of, load_rules, names_a_pair
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output, digest
from bundling_tasks.offers import PairRule
from bundling_tasks.partners.verdicts import verdict_files

SHARED = "shared"  # the digest of what shapes every pair's score
LEARNT = ("pairs", "neighbours", "readout", "fit_aisle_model")


def write_basis(night: Night, scorer: Scorer, out: Output) -> None:
    """What a later output must compare itself with."""
    catalog, rules = night.committed("catalog")["digests"], load_rules(night).query("in_force")
    out.digests[SHARED] = digest(
        __version__,
        [(night.manifest(stage) or {}).get("token") for stage in LEARNT],
        catalog.get("structure"),
        catalog.get("behaviour"),
        content_of(rules[~names_a_pair(rules)].drop(columns="number")),
        scorer.settings.model_dump(),
        scorer.terms.currency.code,
        scorer.profit.measure,
        verdict_files(night),
    )
    out.write(tables.TERMS_HASHES, pa.table({"hash": _hashes(scorer).view(np.int64)}))


def _hashes(scorer: Scorer) -> np.ndarray:
    """For each product, of all that shapes only the pairs that hold it."""
    profit, pricing = scorer.profit, scorer.terms.pricing
    own = scorer.products.select_dtypes(["number", "bool"])
    of_others = {"like_margin": profit.like_margin, "like_price": profit.like_price, "viewers": scorer.audience.viewers}
    hashes = _hashed(own.assign(**of_others, assumed_cost=profit.with_every_cost.cost))

    variants = pd.DataFrame({"price": pricing.variant_price, "cost": pricing.variant_cost})
    np.add.at(hashes, np.repeat(np.arange(len(hashes)), pricing.variants_of), _hashed(variants))

    # Of two rules on one pair the later wins, so their order counts.
    decided = pd.DataFrame(scorer.terms.rules.pairs, columns=list(PairRule._fields))
    decisions = _hashed(decided.assign(place=decided.groupby(ROWS).cumcount()))
    for side in ROWS:
        np.add.at(hashes, decided[side].to_numpy(int), decisions)
    return hashes


def _hashed(rows: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(rows, index=False).to_numpy(copy=True)


@dataclass(frozen=True)
class Earlier:
    night: Night
    standing: pd.DataFrame  # its table STANDING
    is_touched: np.ndarray  # of each pair that is to be scored now

    @classmethod
    def find(cls, night: Night, pairs: pd.DataFrame, out: Output) -> "Earlier | None":
        """None if the night has no output that differs only in some products' terms."""
        manifest = night.manifest("score")
        if not manifest or manifest["digests"].get(SHARED) != out.digests[SHARED] or night.damage("score"):
            return None
        has_changed = (night.read(tables.TERMS_HASHES).hash != out.read(tables.TERMS_HASHES).hash).to_numpy()
        is_touched = has_changed[pairs.focal] | has_changed[pairs.addon] | ~pairs.is_partner.to_numpy()
        return cls(night, night.read(tables.STANDING), is_touched)

    def standing_of(self, pairs: pd.DataFrame, scorer: Scorer, columns: list[str]) -> pd.DataFrame:
        """As `scorer.score(pairs, columns)`. The partners have the same places in both outputs."""
        touched, untouched = np.flatnonzero(self.is_touched), np.flatnonzero(~self.is_touched)
        scored = scorer.score(pairs.take(touched), columns)
        standing = {name: np.empty(len(pairs), scored[name].dtype) for name in columns}
        for name, values in standing.items():
            values[touched] = scored[name].to_numpy()
            values[untouched] = self.standing[name].to_numpy()[untouched]
        return pd.DataFrame(standing, copy=False)

    def relisted(self, bundles: pd.DataFrame) -> np.ndarray:
        """The focals whose pages gain or lose a pair, or hold one that was touched."""
        untouched = np.flatnonzero(~self.is_touched)
        is_steady = bundles.on_page.to_numpy()[untouched] & self.standing.on_page.to_numpy()[untouched]
        is_steady &= bundles.is_counted.to_numpy()[untouched] == self.standing.is_counted.to_numpy()[untouched]
        focals = []
        for rows in (bundles, self.standing):
            has_moved = rows.on_page.to_numpy(copy=True)
            has_moved[untouched[is_steady]] = False
            focals.append(rows.focal.to_numpy()[has_moved])
        return np.union1d(*focals)

    def pages_but(self, focal_ids: pa.Array) -> pa.Table:
        return self.night.arrow(tables.PRODUCT_BUNDLES, filters=~pc.field("focal_id").isin(focal_ids))
