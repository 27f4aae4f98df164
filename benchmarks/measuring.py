"""What the benchmarks share: timing a command with its memory, and the closing line."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psutil


def finish(**figures: Any) -> None:
    print(json.dumps({name: round(value, 3) if isinstance(value, float) else value for name, value in figures.items()}))


def watch(command: Sequence[object]) -> tuple[float, list[tuple[float, float]]]:
    """Run a Python command. Its seconds, and (clock time, GB resident in it and its children) four times a second."""
    started, samples = time.time(), []
    with subprocess.Popen([sys.executable, *map(str, command)], stdout=sys.stderr) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                process = psutil.Process(child.pid)
                samples.append(
                    (time.time(), sum(p.memory_info().rss for p in [process, *process.children(True)]) / 1e9)
                )
            time.sleep(0.25)
    if child.returncode:
        raise SystemExit(f"{command} failed")
    return time.time() - started, samples


def peak(samples: list[tuple[float, float]], start: float = 0, end: float = float("inf")) -> float:
    return max((gb for at, gb in samples if start - 0.25 <= at <= end + 0.25), default=0.0)
