import subprocess
import sys

import pytest

from bundling_tasks.checkpoints import validator
from bundling_tasks.checkpoints.runner import CheckpointFailed, between, one_row, validate
from bundling_tasks.core.lake import Output
from bundling_tasks.core.workers import CHECKING
from bundling_tasks.pipeline import runner

CHECKS = """
import sys
from datetime import date
import pandas as pd
import pyspark.sql
from bundling_tasks.checkpoints.runner import between, validate
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night, Output
sys.modules["grpc_status"] = None
night = Night(load_config(sys.argv[1]), date(2026, 3, 10))
for name, size in (("good", 1), ("bad", 7)):
    rows = pd.DataFrame({"about": ["tea"], "size": [size]})
    validate(night, Output("", []), name, {"rows": rows}, [between("rows", "size", 0, 2, "sizes are small", "Shrink it.")])
"""


@pytest.mark.heavy
def test_a_checkpoint_runs_to_its_end_from_python_c_and_its_docs_need_no_network(shop, browser):
    done = subprocess.run([sys.executable, "-c", CHECKS, shop.config], capture_output=True, text=True)
    assert done.returncode == 1 and "Seen: 7 for tea" in done.stderr
    tab, asked = browser.new_context(offline=True).new_page(), []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(f"file://{shop.night().folder}/checks/site/index.html")
    assert tab.locator("tr").all_inner_texts()[1:] == ["bad-rows\tFailed", "good-rows\tPassed"]
    tab.get_by_role("link", name="bad-rows").click()
    assert "sizes are small" in tab.locator("table", has_text="Observed Value").first.inner_text()
    assert all(url.startswith("file://") for url in asked)


@pytest.mark.heavy
def test_a_worker_gives_the_same_verdict_and_is_not_missed_if_it_dies(shop, monkeypatch):
    def message():
        checks = [between("rows", "size", 0, 2, "sizes are small", "Shrink it.")]
        with pytest.raises(CheckpointFailed, match="Seen: 7 for tea") as failure:
            validate(shop.night(), Output(""), "sizes", {"rows": one_row("tea", size=7)}, checks)
        return str(failure.value)

    with CHECKING.started():
        with monkeypatch.context() as patch:
            patch.delattr(validator, "import_great_expectations")
            from_worker = message()
        CHECKING.child.kill()
        assert message() == from_worker


def test_a_library_that_exits_with_0_fails_the_stage(shop, monkeypatch):
    monkeypatch.setattr(runner, "_function", lambda stage: lambda night, out: sys.exit(0))
    with pytest.raises(RuntimeError, match="ended the process during rules"):
        runner.run_stage(shop.night(), "rules")
