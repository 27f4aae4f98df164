"""The terms under which an earlier release scored a night.

No fingerprint of that release matches one of this, so a rollback would always score such a night anew. The digest of
its terms lets it show the very lists that readers had, for as long as those terms stand.
"""

import pandas as pd
import pyarrow as pa

from bundling_tasks.core.lake import Night, digest
from bundling_tasks.core.tables.declaring import BOOL, FLOAT, TEXT, of_type
from bundling_tasks.pipeline.migrations.amending import amending, arrow, frame, with_columns
from bundling_tasks.pipeline.migrations.on_sale import UNPRICED

SCOPES = ["product_id", "brand", "category", "aisle", "department"]
ADDON_SCOPES = ["addon_id", "addon_brand", "addon_category", "addon_aisle", "addon_department"]
OF_PRODUCTS = {"product_id": TEXT} | of_type(FLOAT, "price", "cost") | of_type(BOOL, "in_stock", "excluded")
OF_VARIANTS = {"variant_id": TEXT} | of_type(FLOAT, "price", "cost") | {"in_stock": BOOL}
OF_RULES = of_type(TEXT, "rule", *SCOPES, *ADDON_SCOPES) | {"value": FLOAT, "in_force": BOOL}


def record_terms(night: Night) -> None:
    """Unless the catalogue or the rules were read again after the scoring, or an approved bundle needs its price."""
    if not (score := night.manifest("score")) or "terms" in score["digests"]:
        return
    is_stale = any(night.committed(stage)["finished_at"] > score["finished_at"] for stage in ("catalog", "rules"))
    if not is_stale and not frame(night, "score", "approved", ["problem"]).problem.eq(UNPRICED).any():
        with amending(night, "score") as out:
            out.manifest["digests"]["terms"] = _digest_of_terms(night)


def earlier_lists_stand(night: Night) -> bool:
    """Whether an earlier release scored the night, under the terms that it has now."""
    recorded = night.committed("score")["digests"].get("terms")
    return recorded is not None and recorded == _digest_of_terms(night)


def _digest_of_terms(night: Night) -> str:
    def rows(stage: str, table: str, types: dict[str, pa.DataType]) -> pa.Table:
        return with_columns(arrow(night, stage, table, list(types)), pa.schema(types))

    terms = [
        rows("catalog", "products", OF_PRODUCTS).sort_by("product_id"),
        rows("catalog", "options", OF_VARIANTS).sort_by("variant_id"),
        rows("rules", "rules", OF_RULES),
    ]
    return digest([int(pd.util.hash_pandas_object(each.to_pandas()).sum()) for each in terms])
