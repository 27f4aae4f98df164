"""Bring a lake of format 2 to format 3, in which a night stores what later stages used to work out again.

That is its pair counts, its measured pins and what is on sale. No list changes.
"""

import logging
from dataclasses import replace

import numpy as np

from bundling_tasks.bundles.offer import Offer
from bundling_tasks.bundles.on_sale import write_on_sale
from bundling_tasks.bundles.rulebook import load_rules
from bundling_tasks.catalog.products import complement_groups, load_products
from bundling_tasks.clickstream.counting import count_shown, define_demand
from bundling_tasks.clickstream.pairs import store_counts
from bundling_tasks.core import storage, tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.engines import open_engine
from bundling_tasks.core.lake import Night, nights, read_table
from bundling_tasks.embeddings.space import as_space, space_table
from bundling_tasks.inputs.ingested import EVENT_SCHEMA
from bundling_tasks.partners.pool import look_up_or_measure
from bundling_tasks.pipeline.migrations import release_0_2
from bundling_tasks.pipeline.migrations.amending import amending, with_columns
from bundling_tasks.pipeline.rewriting import rewrite

log = logging.getLogger(__name__)


def migrate(config: Config, root: str) -> None:
    release_0_2.upgrade_ingested(config, root)
    _add_tax_column(root)
    for day in nights(config):
        log.info("Upgrading the night of %s", day)
        night = Night(config, day)
        _drop_superseded(night)
        release_0_2.upgrade_catalog(night)
        release_0_2.upgrade_sessions(night)
        _count_pairs(night)
        _restate_vectors(night)
        release_0_2.upgrade_pool(night)
        release_0_2.upgrade_posterior(night)
        _count_shown(night)
        _vouch(night)
        _store_offer(night)


def _add_tax_column(root: str) -> None:
    for uri in storage.listing(f"{root}/ingest/files"):
        if uri.endswith(".json"):
            for part in storage.listing(f"{root}/{storage.read_json(uri)['folder']}"):
                for file in storage.parquet_files(part):
                    rewrite(file, lambda rows: with_columns(rows, EVENT_SCHEMA))


def _drop_superseded(night: Night) -> None:
    """Earlier attempts at `pairs` may hold numbered baskets, which name shoppers in a way that `forget` no longer seeks."""
    current = (night.manifest("pairs") or {}).get("token")
    for uri, entry in storage.listing(f"{night.folder}/pairs").items():
        if entry.base_name != current:
            storage.remove(uri)


def _count_pairs(night: Night) -> None:
    """Products keep their numbers, since the night's vectors are in that order."""
    if not night.manifest("pairs") or night.has(tables.GROUPS):
        return
    everything = night.committed("pairs")["rows"]
    with (
        open_engine(night.config, night.facts("sessionize")["kept"]) as engine,
        amending(night, "pairs", everything) as out,
    ):
        define_demand(engine, night)
        page_purchases = engine.fetch("demand").to_pandas().set_index("product_id").page_purchases
        demand = night.read(tables.DEMAND)
        demand["page_purchases"] = page_purchases.reindex(demand.product_id, fill_value=0).to_numpy()
        store_counts(engine, night, demand, out)


def _restate_vectors(night: Night) -> None:
    """Skip-gram's v·u was a log lift less log(negatives), which the first coordinate held. No u, and so no C, changes.

    The weights that were fitted to the signals of that time are dropped. Only a newly pinned pair is measured again.
    """
    if night.manifest("embed_purchase") and "losses" in night.facts("embed_purchase"):
        space, (settings, _) = as_space(night.arrow(tables.VECTORS["purchase"])), night.chosen_settings()
        v = space.v.copy()
        v[:, 0] += np.log(settings.negatives) / space.u[space.trained, 0].mean()
        with amending(night, "embed_purchase") as out:
            ids = night.read(tables.VECTORS["purchase"], ["product_id"]).product_id
            out.write(tables.VECTORS["purchase"], space_table(ids, replace(space, v=v)))
            del out.facts["losses"]
    if "breadth" in (night.manifest("evaluate") or {}).get("facts", {}).get("weights", {}).get("of", {}):
        with amending(night, "evaluate") as out:
            del out.facts["weights"]


def _count_shown(night: Night) -> None:
    """The readout kept who was shown what, and each later stage joined that to the orders."""
    readout = night.manifest("readout")
    if not readout or "shown" not in readout["rows"] or not night.manifest("pairs"):
        return
    shown, products = read_table(f"{night.folder}/readout/{readout['token']}/shown").to_pandas(), load_products(night)
    with open_engine(night.config, night.rows(tables.SESSIONS)) as engine, amending(night, "readout", ["shown"]) as out:
        engine.attach_table("stored_sessions", night.uri(tables.SESSIONS), tables.SESSIONS)
        shown_pairs, shown_bundles = count_shown(engine, shown, products.product_id, complement_groups(products))
        out.write(tables.SHOWN_PAIRS, shown_pairs)
        out.write(tables.SHOWN_BUNDLES, shown_bundles)


def _vouch(night: Night) -> None:
    """Every exposure so far came from the shop's own files."""
    if night.has(tables.EXPOSURES) and night.arrow(tables.EXPOSURES, ["vouched"])["vouched"].null_count:
        with amending(night, "exposures") as out:
            out.write(tables.EXPOSURES, night.read(tables.EXPOSURES).assign(vouched=True))


def _store_offer(night: Night) -> None:
    if not night.manifest("score") or night.has(tables.APPROVED):
        return
    products, rules = load_products(night), load_rules(night)
    offer = Offer.of(night, products)
    with amending(night, "candidates") as out:
        out.write(tables.PINNED, look_up_or_measure(night, products, offer.pinned_pairs))
    with amending(night, "score") as out:
        write_on_sale(out, offer, rules, night.uri(tables.PRODUCT_BUNDLES))
