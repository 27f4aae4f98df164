"""A small shop's first night under the real scheduler of `bundling up`, beside release 0.4.

The time is Airflow's own, from the run's start to its end. The shop is simulated.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import httpx

from benchmarks.measuring import finish, release
from bundling_tasks.demo.simulated import Shop, Size

SMALL = Size(products=360, aisles=8, categories=24, sessions=21_000, days=14, viewers=0, longest_search=25)
PORT, PATIENCE = 18080, 900  # the second in seconds


def until(answer: Callable[[], Any]) -> Any:
    for _ in range(PATIENCE):
        with suppress(httpx.HTTPError, OSError, KeyError, ValueError):
            if found := answer():
                return found
        time.sleep(1)
    raise SystemExit(f"Airflow did not get there in {PATIENCE} s")


def scheduled_night(folder: Path, source: Path | None) -> float:
    """Switching the DAG on starts the night of yesterday."""
    Shop(SMALL).write(folder, datetime.now(UTC).date() - timedelta(days=1))
    (config := folder / "bundling.toml").write_text(
        'input = { events = "events", catalog = "catalog.csv" }\nairflow.delay_minutes = 0\n'
    )
    env = os.environ | ({"PYTHONPATH": f"{source}{os.pathsep}{source / 'plugins'}"} if source else {})
    command = [sys.executable, "-m", "bundling_tasks", "up", "--config", str(config), "--port", str(PORT)]
    passwords = folder / ".airflow/simple_auth_manager_passwords.json.generated"
    with (
        subprocess.Popen(command, cwd=source, env=env, stdout=sys.stderr) as airflow,
        httpx.Client(base_url=f"http://127.0.0.1:{PORT}", timeout=60) as client,
    ):
        try:
            login = {"username": "admin", "password": until(lambda: json.loads(passwords.read_text())["admin"])}
            token = until(lambda: client.post("/auth/token", json=login).json()["access_token"])
            client.headers["Authorization"] = f"Bearer {token}"
            dag = "/api/v2/dags/bundling_nightly"
            until(lambda: client.patch(dag, json={"is_paused": False}).is_success)
            (run,) = until(lambda: [run for run in client.get(f"{dag}/dagRuns").json()["dag_runs"] if run["end_date"]])
        finally:
            airflow.send_signal(signal.SIGINT)
    if run["state"] != "success":
        raise SystemExit(f"The night ended as {run['state']}")
    return (datetime.fromisoformat(run["end_date"]) - datetime.fromisoformat(run["start_date"])).total_seconds()


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="bundling-scheduler-") as scratch:
        root = Path(scratch)
        ours, theirs = scheduled_night(root / "ours", None), scheduled_night(root / "theirs", release(root / "release"))
    finish(ratio=ours / theirs, seconds=ours, release_seconds=theirs)


if __name__ == "__main__":
    main()
