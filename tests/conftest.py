import os
import sys
from pathlib import Path

import pytest
from helpers import Project
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Shared by all the test processes, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "RSQP_BENCH_CACHE",
            str((base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "cache"),
        )
        # Pyomo looks for `rsqp` there.
        patch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        # Hundreds of interpreters start below, and should not each compile the package again.
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        # Importing readline sets it, and pytest's workers inherit that.
        patch.delenv("COLUMNS", raising=False)
        yield


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def pytest_collection_modifyitems(items):
    """Whatever runs the command line or a study starts interpreters, and so is slow."""
    for item in items:
        if "project" in item.fixturenames or item.path.parent.name in ("study", "terminal", "report"):
            item.add_marker(pytest.mark.slow)
