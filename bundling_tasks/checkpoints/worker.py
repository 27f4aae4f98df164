"""A second process for Great Expectations, which imports it on another core while the first stages run.

A thread would not help, since importing holds the interpreter's lock. The worker only saves time: where there is
none, or it fails, the checkpoint runs in this process.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from typing import TYPE_CHECKING, Any

from bundling_tasks.core import process

if TYPE_CHECKING:
    from bundling_tasks.checkpoints.validator import Outcome

_worker: subprocess.Popen[bytes] | None = None


@contextmanager
def started() -> Iterator[None]:
    """Inside it, a worker runs the checkpoints. They must come one at a time."""
    global _worker
    same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__]
    pipe = subprocess.PIPE
    _worker = worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=same_modules)
    try:
        yield
    finally:
        _worker = None
        worker.kill()
        with suppress(BrokenPipeError):
            worker.communicate()


def run_checkpoint(*arguments: Any) -> "Outcome":
    """As `validator.run_checkpoint`."""
    from bundling_tasks.checkpoints import validator

    if _worker and _worker.stdin and _worker.stdout:
        try:
            pickle.dump(arguments, _worker.stdin, pickle.HIGHEST_PROTOCOL)
            _worker.stdin.flush()
            return pickle.load(_worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _worker.kill()
    return validator.run_checkpoint(*arguments)


def _serve() -> None:
    """Until the first process closes the pipe, or ends."""
    process.set_up()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing a library prints is taken for an answer

    import pandas as pd

    from bundling_tasks.checkpoints import validator

    # A first checkpoint also compiles the pages' templates.
    trial = validator.Check("rows", "ExpectColumnValuesToBeBetween", "", "", {"column": "value", "min_value": 0})
    validator.run_checkpoint(date.today(), "trial", {"rows": pd.DataFrame({"value": [0]})}, [trial])
    with suppress(EOFError):
        while True:
            pickle.dump(validator.run_checkpoint(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
