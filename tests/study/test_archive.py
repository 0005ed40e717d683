"""An archive installs, runs and passes the gate with nothing else, or it is not written."""

import os
import re
import shutil
import subprocess
import sys

import pytest

MODEL = """
    import rsqp_bench as rb
    from level import LEVEL

    def build(tag):
        assert tag == "1e3"
        return rb.Problem.from_functions([3.0], lambda x: x @ x, lambda x: 2 * x, lambda x: x - LEVEL, lambda x: 1)
"""


@pytest.fixture
def study(project):
    project.write("elsewhere/model.py", MODEL)
    project.write("lib/level.py", "LEVEL = 2")
    (project.folder / "model.py").symlink_to("elsewhere/model.py")
    project.write("mine.sh", '#!/bin/sh\nexec pounce "$@"\n').chmod(0o755)
    text = """
        name: <b>[a](b)
        problems: [{file: model.py, params: {tag: "1e3"}}, HS7]
        solvers: [slsqp, {executable: pounce}, {name: numpy, executable: ./mine.sh}]
    """
    project.write("study.yaml", text)
    project.run(env={"PYTHONPATH": str(project.folder / "lib")})
    return project


def test_the_readmes_commands_work_in_a_new_environment(study, tmp_path_factory):
    home = tmp_path_factory.mktemp("reader")
    study.cli("archive", "out", "--out", home / "archive")
    shutil.rmtree(study.folder)
    readme, pins = ((home / "archive" / name).read_text() for name in ("README.md", "requirements.txt"))
    assert readme.startswith("# &lt;b&gt;[a]\\(b)")
    assert ("pounce-solver==" in pins, re.findall("ipyopt|unopy|distributed|casadi|rsqp-bench", pins)) == (True, [])
    subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
    environment = os.environ | {"PATH": f"{home / 'venv/bin'}:{os.defpath}", "PYTHONPATH": "", "PIP_COMPILE": "false"}
    commands = readme.split("```")[1].removeprefix("sh")
    done = subprocess.run(
        ["sh", "-ec", commands], cwd=home / "archive", env=environment, capture_output=True, text=True
    )
    assert (done.returncode, "4 runs compared" in done.stdout) == (0, True), done.stdout + done.stderr


def test_nothing_is_left_of_an_archive_that_fails_its_check(study):
    lines = (study.out / "runs.jsonl").read_text().splitlines(keepends=True)
    (study.out / "runs.jsonl").write_text("".join(lines[:2]))
    before = sorted(study.folder.iterdir())
    assert "only 2 of its 6 runs" in " ".join(study.cli("archive", "out", "--out", "archive", status=2).split())
    assert sorted(study.folder.iterdir()) == before


def test_a_file_that_the_archive_would_still_read_elsewhere_is_named(project):
    data = project.write("level.txt", "2")
    project.write("model.py", MODEL.replace("from level import LEVEL", f"LEVEL = int(open({str(data)!r}).read())"))
    project.write("study.yaml", "{problems: [{file: model.py, params: {tag: '1e3'}}], solvers: [slsqp]}")
    project.run()
    assert "level.txt" in project.cli("archive", "out", "--out", "archive", status=2)


def test_a_program_that_it_cannot_hold_is_named(project):
    project.write("study.yaml", "{problems: [PARABOLA], solvers: [{name: mine, executable: echo}]}")
    project.run()
    assert "needs the program echo" in project.cli("archive", "out", "--out", "archive")
    assert "needs the program echo" in (project.folder / "archive/README.md").read_text()
