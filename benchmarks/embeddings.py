"""The search space's skip-gram trainer, on the simulated shop's views.

Its parts are a race with `gensim`'s Word2Vec on the same baskets and cores; the loss of a night's search space beside
the last `release`'s; and one epoch at the `paper`'s size.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks import shops
from benchmarks.measuring import finish, peak, release, watch
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.config import Embeddings
from bundling_tasks.demo.simulated import LAST_DAY, PAPER, Shop, Size
from bundling_tasks.embeddings import devices, trainer
from bundling_tasks.embeddings.heldout import HeldOutPairs
from bundling_tasks.embeddings.packing import pack
from bundling_tasks.embeddings.space import Space, as_space

SETTINGS = Embeddings()
PARTS = ("gensim", "release", "paper")
LATER_DAYS = 7  # that neither release has seen
PAPER_DAYS = 270  # for as many lines as the paper's, whose baskets are longer
OUR_RATES = (0.06, 0.1)
GENSIM_RATES, GENSIM_SAMPLES, GENSIM_EPOCHS = (0.025, 0.05), (0, 1e-3, 1e-4), (1, 2, 3)


def gensim_run(baskets: sparse.csr_matrix, epochs: int, rate: float, sample: float) -> tuple[float, Space]:
    from gensim.models import Word2Vec

    rng = np.random.default_rng(0)
    rows = np.split(baskets.indices, baskets.indptr[1:-1])
    sentences = [rng.permutation(rows[n]).astype(str).tolist() for n in rng.permutation(len(rows))]
    started = time.perf_counter()
    model = Word2Vec(
        sentences, vector_size=100, sg=1, negative=20, ns_exponent=1, alpha=rate, sample=sample, min_count=1,
        epochs=epochs, window=max(map(len, sentences)), shrink_windows=False, workers=os.cpu_count(),
    )  # fmt: skip
    seconds = time.perf_counter() - started
    v, u = np.zeros((2, baskets.shape[1], 100), np.float32)
    seen = np.array(model.wv.index_to_key, int)
    v[seen], u[seen] = model.wv.vectors, model.syn1neg
    return seconds, Space(v, u, v.any(axis=1))


def our_epochs(baskets: sparse.csr_matrix, rate: float = SETTINGS.learning_rate) -> Iterator[Space]:
    keys = np.arange(baskets.shape[1], dtype=np.uint64)
    return trainer.epochs(baskets, keys, Embeddings(learning_rate=rate), devices.cpu())


def our_run(baskets: sparse.csr_matrix, rate: float) -> list[tuple[float, Space]]:
    """The seconds to the end of each epoch, packing and compilation included, and its vectors."""
    trainer._compiled.cache_clear()
    started = time.perf_counter()
    return [(time.perf_counter() - started, space) for space in islice(our_epochs(baskets, rate), SETTINGS.max_epochs)]


def race(baskets: Baskets, matmul_rate: float) -> dict[str, float | None]:
    """Both choose their settings on one set of held-out baskets, and are scored on another."""
    rest, tested = baskets.hold_out()
    training, validating = rest.hold_out()
    lines, sizes = training.matrix, np.diff(training.matrix.indptr)

    def probe(held_out: Baskets) -> HeldOutPairs:
        # gensim has no vector for a product that it never saw, so the loss is taken over the others.
        known = held_out.matrix @ sparse.diags((lines.getnnz(axis=0) > 0).astype(np.float32))
        known.eliminate_zeros()
        return HeldOutPairs.draw(known.tocsr(), trainer.unigram(lines), 20, pairs=100_000)

    validation, test = probe(validating), probe(tested)

    @cache
    def gensim(epochs: int, rate: float, sample: float) -> tuple[float, float, float]:
        seconds, space = gensim_run(lines, epochs, rate, sample)
        found = validation.loss(space), test.loss(space), seconds
        print("gensim", epochs, rate, sample, "(validation, test, seconds)", np.round(found, 4), file=sys.stderr)
        return found

    # One setting at a time, since each of gensim's runs is slow.
    rate = min(GENSIM_RATES, key=lambda rate: gensim(1, rate, 0))
    step = 2 if rate == max(GENSIM_RATES) else 0.5
    while gensim(1, rate * step, 0) < gensim(1, rate, 0):  # until its best has a worse one on each side
        rate *= step
    sample = min(GENSIM_SAMPLES, key=lambda sample: gensim(1, rate, sample))
    passes = min(GENSIM_EPOCHS, key=lambda epochs: gensim(epochs, rate, sample))
    bar, their_loss, their_seconds = gensim(passes, rate, sample)

    def until(run: list[tuple[float, Space]], held_out: HeldOutPairs, loss: float) -> float:
        return next((seconds for seconds, space in run if held_out.loss(space) <= loss), np.inf)

    our_rate = min(OUR_RATES, key=lambda rate: until(our_run(lines, rate), validation, bar))
    run = our_run(lines, our_rate)
    epoch, gensim_epoch = float(np.median(np.diff([seconds for seconds, _ in run]))), gensim(1, rate, 0)[2]
    packed = pack(lines, trainer.WIDTH, np.random.default_rng(0))
    visited = sum(int(((packed.basket == slot[:, None]).sum(axis=1) - 1)[slot >= 0].sum()) for slot in packed.basket.T)
    useful = lines.nnz * 2 * trainer.WIDTH * SETTINGS.dimensions * 6  # three products of two operations
    return {
        "epoch_speedup": gensim_epoch / epoch,
        "time_to_loss_speedup": their_seconds / until(run, test, their_loss),
        "epoch_seconds": epoch,
        "gensim_epoch_seconds": gensim_epoch,
        "pairs_a_second": visited / epoch,
        "gensim_pairs_a_second": float(sizes @ (sizes - 1.0)) / gensim_epoch,
        "loss": test.loss(min((space for _, space in run), key=validation.loss)),
        "gensim_loss": their_loss,
        "learning_rate": our_rate,
        "gensim_learning_rate": rate,
        "gensim_sample": sample,
        "gensim_epochs": passes,
        "gensim_seconds": their_seconds,
        "matmul_share": useful / epoch / matmul_rate,
    }


def best_matmul_rate() -> float:
    square = np.ones((2048, 2048), np.float32)
    times = []
    for _ in range(5):
        started = time.perf_counter()
        square @ square
        times.append(time.perf_counter() - started)
    return 2 * 2048**3 / min(times)


def beside_release(size: Size, folder: Path) -> dict[str, float]:
    """The loss of each release's stored vectors on the same pairs, from the days after the night."""
    shop, stored = Shop(size), {}
    shop.write(folder)
    for name, source in (("ours", None), ("release", release(folder / "source"))):
        (config := folder / f"{name}.toml").write_text(
            f'{(folder / "bundling.toml").read_text()}[lake]\npath = "{name}"\n'
        )
        vectors = shops.night_of(config, LAST_DAY, "embed_search", source).arrow(tables.VECTORS["search"])
        stored[name] = vectors.filter(vectors["trained"])
    ids = {name: pd.Index(vectors["product_id"].to_pandas()) for name, vectors in stored.items()}
    in_both = ids["ours"].intersection(ids["release"])
    later = shops.simulated_search(shop, LATER_DAYS, LAST_DAY + timedelta(days=LATER_DAYS), in_both).matrix
    pairs = HeldOutPairs.draw(later, trainer.unigram(later), SETTINGS.negatives, pairs=100_000, spare_self=True)
    ours, theirs = (pairs.loss(as_space(stored[name]).take(ids[name].get_indexer(in_both))) for name in stored)
    return {"night_loss": ours, "release_night_loss": theirs}


def one_epoch(path: str) -> None:
    next(our_epochs(sparse.load_npz(path)))


def paper_epoch(folder: Path) -> dict[str, float]:
    matrix, file = shops.simulated_search(Shop(PAPER), PAPER_DAYS).matrix, folder / "baskets.npz"
    sparse.save_npz(file, matrix, compressed=False)
    seconds, samples = watch(["-c", f"from benchmarks.embeddings import one_epoch; one_epoch('{file}')"])
    return {"paper_epoch_seconds": seconds, "paper_epoch_gb": peak(samples), "paper_lines": matrix.nnz}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--sessions", type=int, default=30_000, help="in the shop of the first two parts")
    args = parser.parse_args()
    size = Size(sessions=args.sessions, days=28, viewers=0)
    figures: dict[str, float | None] = {}
    with tempfile.TemporaryDirectory(prefix="bundling-embeddings-") as scratch:
        if "gensim" in args.parts:
            rate = best_matmul_rate()
            figures |= race(shops.simulated_search(Shop(size), size.days), rate) | {"matmul_gflops": rate / 1e9}
        if "release" in args.parts:
            figures |= beside_release(size, Path(scratch))
        if "paper" in args.parts:
            figures |= paper_epoch(Path(scratch))
    finish(**figures)


if __name__ == "__main__":
    main()
