import importlib
import sys

import pytest

from bundling_tasks.core.imports import deferred, hidden


@pytest.fixture
def library(tmp_path, monkeypatch):
    (tmp_path / "slow_library.py").write_text("ANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    yield "slow_library"
    sys.modules.pop("slow_library", None)


def test_a_hidden_module_is_missing_only_for_a_while_and_only_if_it_is_not_yet_imported(library):
    with hidden(library), pytest.raises(ImportError):
        importlib.import_module(library)
    module = importlib.import_module(library)
    with hidden(library):
        assert importlib.import_module(library) is module


def test_a_deferred_module_is_imported_when_it_is_first_used(library):
    with deferred(library):
        stand_in = importlib.import_module(library)
    assert library not in sys.modules
    assert stand_in.ANSWER == sys.modules[library].ANSWER == 42
