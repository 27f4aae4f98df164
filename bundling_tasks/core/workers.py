"""A second process for a heavy library, which imports it on another core while the first stages run.

A thread would not help, since importing holds the interpreter's lock, and a library's memory is freed only when its
process ends. A worker only saves time and memory: where there is none, or it fails, the work is done in this process.
"""

import os
import pickle
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from bundling_tasks.core import process

T = TypeVar("T")


class Worker:
    def __init__(self, warm_up: str, logs: bool = False) -> None:
        """`warm_up` names the function that it runs first, as module:function. With `logs` it may write to the log."""
        self.warm_up, self.logs = warm_up, logs
        self.child: subprocess.Popen[bytes] | None = None

    @contextmanager
    def started(self) -> Iterator[None]:
        same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-P", "-m", __name__, self.warm_up]
        pipe, errors = subprocess.PIPE, None if self.logs else subprocess.DEVNULL
        self.child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, env=same_modules)
        try:
            yield
        finally:
            self.stop()

    def stop(self) -> None:
        if child := self.child:
            self.child = None
            child.kill()
            with suppress(BrokenPipeError):
                child.communicate()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Calls must come one at a time."""
        if self.child and self.child.stdin and self.child.stdout:
            try:
                pickle.dump((function, arguments), self.child.stdin, pickle.HIGHEST_PROTOCOL)
                self.child.stdin.flush()
                return pickle.load(self.child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.stop()
        return function(*arguments)


def _serve(warm_up: str) -> None:
    """Until the first process closes the pipe, or ends."""
    process.set_up()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing a library prints is taken for an answer
    # The first process meets any error again when it does the work itself, and reports it.
    with process.logging_to_terminal(), suppress(Exception, KeyboardInterrupt):
        pkgutil.resolve_name(warm_up)()
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(function(*arguments), answers)
            answers.flush()
            del arguments
            process.give_back()


CHECKING = Worker("bundling_tasks.checkpoints.validator:warm_up")
TRAINING = Worker("bundling_tasks.pipeline.runner:warm_up_training", logs=True)

if __name__ == "__main__":
    _serve(sys.argv[1])
