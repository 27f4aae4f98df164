"""What the benchmarks share: timing a command with its memory, and the closing line."""

import compileall
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

RELEASE = "354f57c"  # 0.4


def finish(**figures: Any) -> None:
    print(json.dumps({name: _as_json(value) for name, value in figures.items()}))


def _as_json(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return round(value, 3) if math.isfinite(value) else None  # JSON has no NaN


def release(folder: Path) -> Path:
    """Unpack the earlier release's source there, from this checkout's history."""
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", RELEASE], stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder / "bundling_tasks", quiet=1)  # or its first run would be timed doing so
    return folder


def watch(command: Sequence[object], source: Path | None = None) -> tuple[float, list[tuple[float, float]]]:
    """Run a Python command. Its seconds, and (clock time, GB resident in it and its children) four times a second.

    With `source`, it runs the bundling in that folder.
    """
    started, samples = time.time(), []
    env = os.environ | ({"PYTHONPATH": f"{source}{os.pathsep}{source / 'plugins'}"} if source else {})
    with subprocess.Popen([sys.executable, *map(str, command)], stdout=sys.stderr, cwd=source, env=env) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                process = psutil.Process(child.pid)
                # For a moment after it is forked, a child has its parent's command line and the very same memory.
                family = (p.as_dict(["cmdline", "memory_info"]) for p in [process, *process.children(True)])
                held = {
                    tuple(p["cmdline"]): p["memory_info"].rss for p in family if all(p.values())
                }  # not if it has ended
                samples.append((time.time(), sum(held.values()) / 1e9))
            time.sleep(0.25)
    if child.returncode:
        raise SystemExit(f"{command} failed")
    return time.time() - started, samples


def peak(samples: list[tuple[float, float]], start: float = 0, end: float = float("inf")) -> float:
    return max((gb for at, gb in samples if start - 0.25 <= at <= end + 0.25), default=0.0)
