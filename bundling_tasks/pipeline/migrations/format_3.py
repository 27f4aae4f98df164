"""Bring a lake of format 2 to format 3, in which a night stores what later stages used to work out again.

That is its pair counts and what is on sale. No list changes.
"""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, new_token
from bundling_tasks.core.rewriting import rewrite
from bundling_tasks.core.tables.declaring import BOOL, FLOAT, TEXT, TIME, of_type
from bundling_tasks.pipeline.migrations import on_sale, recounting, release_0_2
from bundling_tasks.pipeline.migrations.amending import (
    amending,
    arrow,
    change_files,
    columns_of,
    has,
    upgrade_nights,
    with_columns,
    with_values,
)

EVENTS = pa.schema(
    of_type(TEXT, "status", "reason", "day")
    | {"event_time": TIME, "listed": pa.int32()}
    | of_type(TEXT, "user_id", "account_id", "event_type", "product_id", "order_id", "event_id")
    | of_type(FLOAT, "quantity", "price", "paid", "tax_share")
    | of_type(TEXT, "currency", "name", "brand", "path")
    | {"shipped": BOOL, "mark": TEXT}
)
NUMBERED_BASKETS = ("numbered", "purchase", "search")


def migrate(config: Config, root: str) -> None:
    release_0_2.upgrade_ingested(config, root)
    _add_event_columns(root)
    steps = [
        _drop_numbered_baskets,
        release_0_2.upgrade_catalog,
        release_0_2.upgrade_sessions,
        release_0_2.upgrade_posterior,
        recounting.count_pairs,
        recounting.count_shown,
        _restate_vectors,
        _vouch,
        on_sale.store_on_sale,
    ]
    upgrade_nights(config, steps)


def _add_event_columns(root: str) -> None:
    for uri in storage.listing(f"{root}/ingest/files"):
        if uri.endswith(".json"):
            for part in storage.listing(f"{root}/{storage.read_json(uri)['folder']}"):
                for file in storage.parquet_files(part):
                    filesystem, path = storage.locate(file)
                    if "tax_share" not in pq.read_schema(path, filesystem=filesystem).names:
                        rewrite(file, lambda rows: with_columns(rows, EVENTS))


def _drop_numbered_baskets(night: Night) -> None:
    """They repeat the sessions, and name shoppers in a way that `forget` no longer seeks."""
    if night.manifest("pairs"):
        with amending(night, "pairs") as out:
            for table in NUMBERED_BASKETS:
                out.manifest["rows"].pop(table, None)
    for attempt in storage.listing(f"{night.folder}/pairs"):
        for table in NUMBERED_BASKETS:
            storage.remove(f"{attempt}/{table}")


def _restate_vectors(night: Night) -> None:
    """Skip-gram's v·u was a log lift less log(negatives), which the first coordinate held. No u, and so no C, changes."""
    if not night.manifest("embed_purchase") or "losses" not in night.facts("embed_purchase"):
        return
    vectors = arrow(night, "embed_purchase", "vectors")
    v, u = (np.stack(vectors[name].to_numpy()) for name in "vu")
    negatives = night.facts("choose_settings")["embeddings"]["negatives"]
    v[:, 0] += np.log(negatives) / u[vectors["trained"].to_numpy(), 0].mean()
    restated = pa.FixedSizeListArray.from_arrays(v.ravel(), v.shape[1])
    with amending(night, "embed_purchase") as out:
        out.manifest["token"] = new_token()  # in place, a second attempt would add the logarithm twice
        out.write("vectors", with_values(vectors, {"v": restated}))
        del out.facts["losses"]


def _vouch(night: Night) -> None:
    """Every exposure so far came from the shop's own files."""
    if has(night, "exposures", "exposures") and "vouched" not in columns_of(night, "exposures", "exposures"):
        change_files(
            night, "exposures", "exposures", lambda rows: with_values(rows, {"vouched": np.ones(len(rows), bool)})
        )
