"""Measure any pair of products: its lift, its confidence, what was counted for it, and the paper's C and S."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.catalog import ROWS, complement_groups, pair_keys, rows_of, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets, load_baskets
from bundling_tasks.core.blocks import SparseLookup, on_every_core, pieces
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR
from bundling_tasks.embeddings import TINY
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging import Acceptance, kind_numbers
from bundling_tasks.partners.judging.features import PairFeatures
from bundling_tasks.partners.lift import LiftModel, affinity
from bundling_tasks.partners.places import Places
from bundling_tasks.partners.shortlist import Shortlister
from bundling_tasks.partners.signals import Signals
from bundling_tasks.partners.similarity import Similarity, for_sharing_baskets

EVIDENCE = pd.CategoricalDtype(["pair", "last year", "categories", "similar pairs", "none", "test"])
MEASURES = [*ROWS, *(name for name in tables.MEASURED if name not in PAIR)]
CHUNK = 100_000  # pairs that are predicted at once
USUAL_POPULARITY = 1.0  # of two average products; a pair whose season is coming is about to be at least that


class Measurer:
    """All that has been learnt about pairs. Making one takes seconds in a large shop, so prefer the stored partners."""

    def __init__(
        self,
        products: pd.DataFrame,
        baskets: Baskets,
        counts: PairCounts,
        vectors: tuple[pa.Table, pa.Table | None],
        last_year: pd.DataFrame,
        model: LiftModel,
        kinds: np.ndarray,
        config: Config,
    ) -> None:
        """`vectors` are of the purchase space and the search space, and `last_year` is the table LAST_YEAR.

        `kinds` numbers each product's.
        """
        self.products, self.counts, self.model, self.config = products, counts, model, config
        self.places = places = Places.of(products, vectors[0])
        self.place, self.described = places.of_row, places.described
        purchase, search = (None if table is None else places.space(table) for table in vectors)
        assert purchase

        of_places = baskets.of_columns(products.number.to_numpy()[places.own])
        of_places.matrix.resize(len(of_places), len(self.described))
        self.signals = Signals(self.described, purchase, of_places, config)
        features = PairFeatures(products, kinds, baskets, self.signals.together, places.own)
        self.acceptance = Acceptance(products, features, config.bundles.min_shoppers)
        self.similarity = Similarity(self.described, purchase, search, counts.together[places.own][:, places.own])
        self.last_year = _both_ways(last_year, products, config.bundles.min_shoppers)

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "Measurer":
        return cls(
            products,
            load_baskets(night, "purchase"),
            PairCounts.load(night, products),
            stored_vectors(night, tables.VECTORS["purchase"]),
            night.read(tables.LAST_YEAR),
            stored_model(night),
            stored_kinds(night, products),
            night.config,
        )

    def shortlister(self) -> Shortlister:
        aisle = pd.factorize(self.described.aisle)[0]
        category = complement_groups(self.described)
        return Shortlister(self.signals, self.config.affinity, category, aisle, len(self.places.own))

    def of(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """`pairs`, whose `focal` and `addon` are rows of the products, with their measures."""
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        season = self._last_year(focal, addon)
        predicted = self.predict(self.place[focal], self.place[addon], season)
        return self.with_counts(pd.concat([pairs.reset_index(drop=True), predicted], axis=1))

    def predict(self, focal: np.ndarray, addon: np.ndarray, season: pd.DataFrame | None = None) -> pd.DataFrame:
        """For pairs of places. The shoppers of last year's `season` count as the pair's own."""
        signals, margin = self.signals.of(focal, addon), self.config.affinity.min_lift
        signals["season_seen"], signals["season_expected"] = (
            (0, 0) if season is None else (season.seen, season.expected)
        )

        def predict_part(part: slice) -> pd.DataFrame:
            some = signals.iloc[part]
            with_season = some.assign(seen=some.seen + some.season_seen, expected=some.expected + some.season_expected)
            prediction = self.model.predict(with_season)
            popularity = some.popularity.mask(some.season_seen > 0, some.popularity.clip(USUAL_POPULARITY))
            predicted = pd.DataFrame(
                {"lift": prediction.lift, "names": some.names, "season_shoppers": some.season_seen},
                some.index,
                dtype=np.float32,
            )
            predicted["confidence"] = prediction.confidence(margin).astype(np.float32)
            predicted["affinity"] = affinity(predicted.lift, popularity)
            predicted["complementarity"], predicted["substitutability"] = self.similarity.of(focal[part], addon[part])
            predicted["evidence"] = pd.Series("none", some.index, EVIDENCE).mask(
                predicted.lift > margin, "similar pairs"
            )
            predicted["times_chance"] = np.float32(np.nan)
            self._cite(predicted, "categories", some.category_seen, some.category_expected)
            self._cite(predicted, "last year", some.season_seen, some.season_expected)
            return predicted

        return pd.concat(on_every_core(predict_part, pieces(len(focal), cells=CHUNK)))

    def with_counts(self, predicted: pd.DataFrame) -> pd.DataFrame:
        """Add what was counted for the two products themselves, whichever places they were predicted from.

        The judge's `Acceptance` rests on that, so it is added too.
        """
        focal, addon = predicted.focal.to_numpy(), predicted.addon.to_numpy()
        pairs = pd.concat([predicted.reset_index(drop=True), self.counts.of(focal, addon)], axis=1)
        self._cite(pairs, "pair", pairs.shoppers, pairs.pop("shoppers_by_chance"))
        if self.similarity.is_estimated:
            purchases = self.products.purchases.to_numpy()
            lowered = for_sharing_baskets(pairs.co_purchases.to_numpy(), purchases[focal], purchases[addon])
            pairs["substitutability"] = np.maximum(pairs.substitutability + lowered, -1)
        return pd.concat([pairs, self.acceptance.of(pairs)], axis=1, copy=False)

    def _cite(self, pairs: pd.DataFrame, evidence: str, seen: pd.Series, by_chance: pd.Series) -> None:
        """Name this evidence where it has enough shoppers and beats the margin. It describes, and decides nothing."""
        lift = (seen / np.maximum(by_chance, TINY)).astype(np.float32)
        shows_it = (seen >= self.config.bundles.min_shoppers) & (lift > self.config.affinity.min_lift)
        pairs["evidence"] = pairs.evidence.mask(shows_it, evidence)
        pairs["times_chance"] = pairs.times_chance.mask(shows_it, lift)

    def _last_year(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        rows, shape = self.last_year, (len(self.products),) * 2
        counts = {"seen": rows.shoppers, "expected": rows.shoppers / rows.times_chance}
        lookups = {name: SparseLookup.of(values, rows.focal, rows.addon, shape) for name, values in counts.items()}
        return pd.DataFrame({name: lookup.at(focal, addon) for name, lookup in lookups.items()}, dtype=np.float32)


def _both_ways(last_year: pd.DataFrame, products: pd.DataFrame, min_shoppers: int) -> pd.DataFrame:
    first, second = rows_of(products, last_year.product_id), rows_of(products, last_year.other_id)
    counts = last_year[["shoppers", "times_chance"]].astype(float)
    rows = pd.concat([counts.assign(focal=first, addon=second), counts.assign(focal=second, addon=first)])
    return rows[(rows.focal >= 0) & (rows.addon >= 0) & (rows.shoppers >= min_shoppers)]


def stored_vectors(night: Night, purchase: tables.Table) -> tuple[pa.Table, pa.Table | None]:
    search = tables.VECTORS["search"]
    return night.arrow(purchase), night.arrow(search) if night.has(search) else None


def stored_kinds(night: Night, products: pd.DataFrame) -> np.ndarray:
    return kind_numbers(products, night.read(tables.TRAITS, ["product_id", "kind"]))


def stored_model(night: Night) -> LiftModel:
    """A parameter that the night did not fit is at its start."""
    return replace(LiftModel.starting(night.config.affinity), **night.facts("neighbours")["model"])


def read_measured(
    night: Night, table: tables.Table, products: pd.DataFrame, filters: pc.Expression = None
) -> pd.DataFrame:
    """A stored table of pairs, with `focal` and `addon` for its ids. A pair with a product that has gone is dropped."""
    stored = night.arrow(table, filters=filters)
    ids = pa.array(products.product_id, pa.string())
    focal, addon = (pc.index_in(stored[name], ids).fill_null(-1).to_numpy().astype(np.int64) for name in PAIR)
    pairs = stored.drop_columns(PAIR).to_pandas(categories=["evidence"], ignore_metadata=True)
    pairs["evidence"] = pairs.evidence.astype("category").cat.set_categories(EVIDENCE.categories)
    pairs["focal"], pairs["addon"] = focal, addon
    is_listed = (focal >= 0) & (addon >= 0)
    return pairs if is_listed.all() else pairs[is_listed].reset_index(drop=True)


def look_up_or_measure(night: Night, products: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """`pairs`, which are given by their ids, with their rows and measures. One with a product that has gone is dropped."""
    pairs = with_rows(products, pairs)
    of_these_focals = pc.field("focal_id").isin(pa.array(pairs.focal_id.unique().tolist(), pa.string()))
    stored = [read_measured(night, table, products, of_these_focals) for table in (tables.PARTNERS, tables.ARMS)]
    known = stacked(stored)[MEASURES].drop_duplicates(ROWS)
    missing = pairs.loc[~np.isin(pair_keys(products, pairs), pair_keys(products, known)), ROWS].drop_duplicates()
    if len(missing):
        known = stacked([known, Measurer.load(night, products).of(missing)[MEASURES]])
    return pairs.merge(known, on=ROWS, how="left")


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """An empty frame has no say in the columns' types."""
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
