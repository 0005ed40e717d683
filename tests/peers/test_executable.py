"""Programs that speak AMPL's protocol, as peers."""

import shutil
import tracemalloc
from contextlib import suppress

import numpy as np
import psutil
import pytest
from cases import BEST, DISC, disc
from helpers import is_running, program

import rsqp_bench as rb
from rsqp_bench.peers.sol_file import read_sol

SOL = "mine\n\nOptions\n3\n1\n1\n0\n1\n0\n2\n2\n{}\nobjno 0 0\n"


@pytest.mark.parametrize("name", ["pounce", "ipopt"])
def test_a_real_program_in_a_study(project, name):
    if not shutil.which(name):
        pytest.skip(f"needs the program {name}")
    project.write("disc.py", DISC)
    solvers = (
        f"[{{name: outside, executable: {name}}}, {{name: short, extends: outside, options: {{max_iter: 1}}}}, slsqp]"
    )
    project.write("study.yaml", f"problems: [{{file: disc.py}}, HS6]\nsolvers: {solvers}")
    project.run("--report")
    assert "mixes first-order and second-order" in (project.out / "summary.md").read_text(encoding="utf-8")
    runs = project.runs()
    found = runs["disc", "outside"]
    assert (found.solved, found.objective) == (True, pytest.approx(BEST))
    assert runs["HS6", "outside"].derivative_evaluations == runs["HS6", "outside"].iterations + 1
    assert (runs["disc", "short"].status, runs["HS6", "outside"].solved) == ("iteration_limit", True)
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
    assert result.message == repr(["-AMPL", "most=7", 'note="$HOME; ls"', "on=yes"])
    np.testing.assert_array_equal(result.x, [0.25, -0.75])
    assert (result.status, result.solved, result.iterations) == ("converged", False, None)


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("os.abort()", "crashed", "killed by signal 6"),
        ("Path('model.sol').touch(); os.abort()", "crashed", "its .sol file is not trusted"),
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


WRITE = f"Path('model.sol').write_text({SOL.format('0.5' + chr(10) + '0.25')!r})"


@pytest.mark.parametrize("ending", [WRITE, "time.sleep(60)"])
def test_nothing_that_it_started_outlives_it(project, ending):
    pid = project.folder / "pid"
    child = "subprocess.Popen(['sleep', '60'], start_new_session=True)"
    body = f"import subprocess\nPath({str(pid)!r}).write_text(str({child}.pid))"
    result = rb.solve(disc(), program(project, f"{body}\n{ending}"), max_seconds=20 if ending is WRITE else 2)
    assert result.status == ("converged" if ending is WRITE else "time_limit")
    assert not (psutil.pid_exists(int(pid.read_text())) and is_running(psutil.Process(int(pid.read_text()))))


def test_it_may_write_its_last_point_at_the_time_limit(project):
    body = f"try:\n    time.sleep(60)\nexcept KeyboardInterrupt:\n    {WRITE}"
    result = rb.solve(disc(), program(project, body), max_seconds=2)
    assert (result.status, result.x.tolist()) == ("time_limit", [0.5, 0.25])


def test_only_the_end_of_a_long_log_is_kept(project):
    entry = program(project, f"for _ in range(300): print('x' * 100_000)\nprint('7 iterations')\n{WRITE}")
    problem = disc()
    tracemalloc.start()
    result = rb.solve(problem, entry)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.iterations, peak < 10e6) == (7, True)


def test_no_part_of_a_sol_file_says_solved():
    whole = SOL.format("0.5\n0.25").replace("0 0\n", "0 400\n") + "suffix 4 2 3 0 0\nrc\n0 1\n1 2\n"
    assert read_sol(whole.encode(), 2).code == 400
    for length in range(len(whole)):
        with suppress(ValueError):
            found = read_sol(whole[:length].encode(), 2)
            assert (found.code in (None, 400), found.x.tolist()) == (True, [0.5, 0.25])


def test_a_sol_file_without_options_is_read():
    found = read_sol(b" \nsolver: limit\n\n-7\n0.5\n1.5\nobjno 0 401\n", 2)
    assert (found.message, found.x.tolist(), found.code) == ("solver: limit", [0.5, 1.5], 401)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"mu_init": 0, "25": None}, "a comma"),
        ({"a": [1]}, "one word"),
        ({"option_file_name": "no.opt"}, "does not exist"),
    ],
)
def test_an_option_that_cannot_arrive_as_meant_is_refused(options, said):
    with pytest.raises(rb.InputError, match=said):
        rb.solve(disc(), {"executable": "pounce", "options": options})


def test_limits_reach_a_real_program_and_come_back_by_name():
    assert rb.solve(disc(), {"executable": "pounce"}, max_iterations=10**10).solved
    assert rb.solve("HS71", {"executable": "pounce", "options": {"max_cpu_time": 1e-9}}).status == "time_limit"
