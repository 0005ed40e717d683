"""Programs that speak AMPL's protocol, as peers."""

import shutil
import sys

import numpy as np
import pytest
from cases import BEST, DISC, disc

import rsqp_bench as rb

SOL = "mine\n\nOptions\n3\n1\n1\n0\n1\n0\n2\n2\n{}\nobjno 0 0\n"


def program(project, body):
    path = project.write("my solver", f"#!{sys.executable}\nimport os, sys, time\nfrom pathlib import Path\n", body)
    path.chmod(0o755)
    return {"executable": str(path)}


@pytest.mark.parametrize("name", ["pounce", "ipopt"])
def test_a_real_program_in_a_study(project, name):
    if not shutil.which(name):
        pytest.skip(f"needs the program {name}")
    project.write("disc.py", DISC)
    solvers = (
        f"[{{name: outside, executable: {name}}}, {{name: short, extends: outside, options: {{max_iter: 1}}}}, slsqp]"
    )
    project.write("study.yaml", f"problems: [{{file: disc.py}}, HS6]\nsolvers: {solvers}")
    assert "mixes first-order and second-order" in project.run("--report")
    runs = project.runs()
    found = runs["disc", "outside"]
    assert (found.solved, found.objective) == (True, pytest.approx(BEST))
    assert (found.value_evaluations, found.derivative_evaluations, found.hessian_evaluations) == (None,) * 3
    assert (runs["disc", "short"].status, runs["HS6", "outside"].status) == ("iteration_limit", "skipped")
    assert '"outside": "' in (project.out / "manifest.json").read_text().partition('"versions"')[2]


def test_it_gets_the_start_the_limits_and_its_options_without_a_shell(project):
    body = f"""
        lines = Path(sys.argv[1]).read_text().splitlines()
        start = [line.split()[1] for line in lines[lines.index("x2") + 1 :][:2]]
        answer = {SOL!r}.replace("mine", repr(sys.argv[2:]))
        Path(sys.argv[1]).with_suffix(".sol").write_text(answer.format("\\n".join(start)))
    """
    entry = program(project, body) | {"options": {"note": "$HOME; ls", "on": True}, "limits": {"iterations": "most"}}
    result = rb.solve(disc(), entry, [0.25, -0.75], max_iterations=7)
    assert result.message == "['-AMPL', 'most=7', 'note=$HOME; ls', 'on=yes']"
    np.testing.assert_array_equal(result.x, [0.25, -0.75])
    assert (result.status, result.solved, result.iterations) == ("converged", False, None)


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("os.abort()", "crashed", "killed by signal 6"),
        ("sys.exit('no licence')", "crashed", "status 1 and gave no .sol file: no licence"),
        ("Path('model.sol').write_text('junk')", "error", "no line 'Options'"),
        (f"Path('model.sol').write_text({SOL[:-14]!r})", "error", "cut short"),
        ("time.sleep(60)", "time_limit", "limit of 1 s"),
    ],
)
def test_a_fault_costs_one_clear_message(project, body, status, message):
    result = rb.solve(disc(), program(project, body), max_seconds=1 if "sleep" in body else 60)
    assert (result.status, result.solved, message in result.message) == (status, False, True)


def test_a_missing_program_is_named():
    assert "the program no-such-solver was not found" in rb.solve(disc(), {"executable": "no-such-solver"}).message
