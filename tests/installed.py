"""The package as a newcomer gets it. This needs a package index, so only `tox -e installed` runs it."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    return subprocess.run(list(map(str, command)), cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, cwd=ROOT)
    return folder


@pytest.mark.parametrize("kind", ["whl", "gz", "git"])
def test_init_then_run(kind, dist, tmp_path):
    source = f"git+{ROOT.as_uri()}" if kind == "git" else next(dist.glob(f"*.{kind}"))
    run(sys.executable, "-m", "uv", "venv", "--python", sys.executable, "env", cwd=tmp_path)
    run(sys.executable, "-m", "uv", "pip", "install", "--python", "env/bin/python", source, cwd=tmp_path)
    command, work = tmp_path / "env/bin/rsqp-bench", tmp_path / "work"
    run(command, "init", work, cwd=tmp_path)
    assert "x2-reversed" in run(command, "run", "configs/rates.yaml", cwd=work)
    assert "conforms" in run(command, "check-plugin", "variants/broyden.py", cwd=work)
    assert (work / "results/rates/report.html").is_file()
    assert list(tmp_path.glob("env/lib/*/site-packages/rsqp_bench/py.typed"))
