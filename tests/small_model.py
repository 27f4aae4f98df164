"""llama.cpp's server, with a real language model of 135 million weights."""

import json
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests import servers

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"


@contextmanager
def small_model(folder, key):
    """Its address."""
    program, port = servers.need(shutil.which("llama-server"), "llama.cpp"), servers.free_port()
    write_gguf(path := folder / "model.gguf")
    command = [program, "--model", path, "--host", "127.0.0.1", "--port", port, "--api-key", key, "--ctx-size", 4096]

    def is_loaded():
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/health").is_success

    with servers.running(command):
        servers.wait_for(is_loaded, 120, "the model")
        yield f"http://127.0.0.1:{port}/v1"


def write_gguf(path):
    """llama.cpp's own converter would need PyTorch."""
    import gguf
    import ml_dtypes  # noqa: F401, for it teaches NumPy the weights' type
    from huggingface_hub import snapshot_download
    from safetensors.numpy import load_file

    source = Path(snapshot_download(MODEL, allow_patterns=["*.json", "merges.txt", "model.safetensors"]))
    config, writer = json.loads((source / "config.json").read_text()), gguf.GGUFWriter(path, "llama")
    heads = {"q_proj": config["num_attention_heads"], "k_proj": config["num_key_value_heads"]}
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_head_count(heads["q_proj"])
    writer.add_head_count_kv(heads["k_proj"])
    writer.add_rope_freq_base(config["rope_theta"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])

    vocabulary = json.loads((source / "vocab.json").read_text())
    tokens = sorted(vocabulary, key=vocabulary.get)
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(tokens)
    writer.add_token_types(
        [gguf.TokenType.CONTROL if each.startswith("<|") else gguf.TokenType.NORMAL for each in tokens]
    )
    gguf.SpecialVocab(source, load_merges=True).add_to_gguf(writer)

    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    for name, weights in load_file(source / "model.safetensors").items():
        if count := heads.get(name.split(".")[-2]):  # llama.cpp interleaves the two halves of each head
            weights = weights.reshape(count, 2, -1, weights.shape[1]).swapaxes(1, 2).reshape(weights.shape)
        writer.add_tensor(names.get_name(name, try_suffixes=[".weight"]), weights.astype("float32"))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
