"""Time one training on each of this machine's devices."""

import time
from collections.abc import Iterator

from bundling_tasks.catalog import listed_products
from bundling_tasks.core.baskets import load_baskets, product_keys
from bundling_tasks.core.lake import Night
from bundling_tasks.embeddings import devices, lift_model
from bundling_tasks.embeddings.lift_data import Weighted, parts_of_vectors


def time_devices(night: Night) -> Iterator[str]:
    """A sentence for each, on the night's purchase baskets."""
    products, found = listed_products(night).query("in_vocabulary"), devices.available()
    baskets = load_baskets(night, "purchase").of_columns(products.number.to_numpy())
    weighted = Weighted.of(baskets, night.config).with_tastes()
    parts, keys = parts_of_vectors(products), product_keys(products.product_id)
    for device in found:
        started = time.perf_counter()
        _, loss = lift_model.train(weighted, parts, keys, night.config.embeddings, device)
        seconds = time.perf_counter() - started
        yield (
            f"{device.name}: training on {baskets.matrix.nnz:,} order lines took {seconds:.1f} s, and reached a loss "
            f"of {loss:.4f} (lower is better)."
        )
    if len(found) == 1:
        yield "TensorFlow found no GPU. For an NVIDIA card, install `tensorflow[and-cuda]`."
