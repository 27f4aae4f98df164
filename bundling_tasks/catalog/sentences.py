"""What names mean, from a small sentence model run by ONNX Runtime. A night can do without it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.core.cache import remembered
from bundling_tasks.core.lake import Night

FILES = ("tokenizer.json", "onnx/model.onnx")
BATCH, MOST_TOKENS = 128, 48

Encode = Callable[[pd.Series], np.ndarray]


def load(model: str) -> Encode:
    """`model` is a folder that holds FILES, or the name of a model on the hub."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from sklearn.preprocessing import normalize
    from tokenizers import Tokenizer

    paths = [str(Path(model) / name) if Path(model).is_absolute() else hf_hub_download(model, name) for name in FILES]
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # other tasks need the cores meanwhile
    tokenizer, session = Tokenizer.from_file(paths[0]).compile(), onnxruntime.InferenceSession(paths[1], options)

    def batch(texts: list[str]) -> np.ndarray:
        tokens = [each.ids[:MOST_TOKENS] for each in tokenizer.encode_batch(texts, padding=None)]
        mask = np.arange(max(map(len, tokens))) < np.array(list(map(len, tokens)))[:, None]
        ids = np.zeros(mask.shape, np.int64)
        ids[mask] = np.concatenate(tokens)
        given = {"input_ids": ids, "attention_mask": mask.astype(np.int64), "token_type_ids": 0 * ids}
        states = session.run(None, {each.name: given[each.name] for each in session.get_inputs()})[0]
        return normalize((states * mask[..., None]).sum(axis=1))

    def encode(names: pd.Series) -> np.ndarray:
        texts = sorted(set(names.str.lower()), key=lambda text: (len(text), text))  # like lengths need little padding
        vectors = np.vstack([batch(texts[start : start + BATCH]) for start in range(0, len(texts), BATCH)])
        return vectors[pd.Index(texts).get_indexer(names.str.lower())]

    return encode


def sentence_model(night: Night) -> tuple[Encode | None, str]:
    """The shop's model; or none, and a sentence that says why."""
    model = night.config.vocabulary.name_model
    if not model:
        return None, ""
    try:
        encode = load(model)
    except ImportError:
        return None, " Names were compared by their words alone: install bundling[names] for the sentence model."
    except Exception as error:  # the hub, the tokenizer and ONNX Runtime each raise their own
        why = str(error).strip().partition("\n")[0][:150]
        return (
            None,
            f" Names were compared by their words alone, because vocabulary.name_model ({model}) did not load: {why}",
        )

    def kept(names: pd.Series) -> np.ndarray:
        distinct = pd.Series(sorted(set(names)))
        table = remembered(night, lambda: pa.table({"value": encode(distinct).ravel()}), model, distinct.tolist())
        return table["value"].to_numpy().reshape(len(distinct), -1)[pd.Index(distinct).get_indexer(names)]

    return kept, ""
