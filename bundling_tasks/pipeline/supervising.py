"""Keep the processes of `bundling up` running."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO

from bundling_tasks.core.errors import BundlingError

log = logging.getLogger(__name__)

MOST_DEATHS, WITHIN_SECONDS = 5, 300  # a service that dies more often will not be cured by another start


@dataclass
class Service:
    name: str
    command: Sequence[object]
    env: dict[str, str]
    output: IO[str]
    deaths: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._start()

    def _start(self) -> None:
        """In a process group of its own, so that what it leaves behind can be ended with it."""
        command = list(map(str, self.command))
        self.process = subprocess.Popen(command, env=self.env, stdout=self.output, stderr=self.output, process_group=0)

    def keep_alive(self) -> None:
        if self.process.poll() is None:
            return
        self._signal(signal.SIGTERM)
        self.deaths = [*(when for when in self.deaths if when > time.monotonic() - WITHIN_SECONDS), time.monotonic()]
        if len(self.deaths) >= MOST_DEATHS:
            raise BundlingError(f"The {self.name} keeps stopping. See {self.output.name}.")
        log.warning("The %s stopped, and is starting again. See %s.", self.name, self.output.name)
        self._start()

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def stop(self, patience: float = 20) -> None:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        self._signal(signal.SIGKILL)
