"""What is read from an outside program: what it is, its counts, its multipliers and its CPU time."""

import shutil

import numpy as np
import pytest
from cases import disc
from helpers import program

import rsqp_bench as rb
from rsqp_bench.peers import ipopt_log
from rsqp_bench.peers.executable import Executable
from rsqp_bench.peers.identity import identify

SOL = "mine\n\nOptions\n3\n1\n1\n0\n1\n0\n2\n2\n0.5\n0.25\nobjno 0 0\n"
WRITE = f"Path('model.sol').write_text({SOL!r})"
ONLY_SOLVING = "if '-v' in sys.argv: sys.exit()\n"
BURN = "import time\nwhile time.process_time() < {}: pass"
LOG = """
Number of Iterations....: 8

Number of objective function evaluations             = 12
Number of objective gradient evaluations             = 9
Number of equality constraint evaluations            = 14
Number of inequality constraint evaluations          = 0
Number of equality constraint Jacobian evaluations   = 10
Number of inequality constraint Jacobian evaluations = 0
Number of Lagrangian Hessian evaluations             = 7
"""


def wrapper(project, name, body):
    path = project.write(name, f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def test_the_counts_are_added_over_the_attempts():
    log = f"{LOG}Re-solving the same problem\n{LOG}EXIT: Maximum Number of Iterations Exceeded."
    expected = {"value_evaluations": 28, "derivative_evaluations": 20, "hessian_evaluations": 14}
    assert (ipopt_log.evaluations(log), ipopt_log.iterations(log), ipopt_log.attempts(log)) == (expected, 16, 2)
    assert ipopt_log.evaluations("Number of Iterations....: 8") == {}
    assert ipopt_log.evaluations("Number of objective function evaluations = 8", has_constraints=True) == {}


@pytest.mark.parametrize(
    ("name", "says", "kind"),
    [
        ("run.sh", "echo 'Ipopt 3.14.19 (Linux x86_64), ASL(20231111)'", "ipopt"),
        ("run.sh", "echo 'loading modules 4.1'; echo 'pounce 0.24.1'", "pounce"),
        ("run.sh", "echo 'Artelys Knitro 13.2.0'", "knitroampl"),
        ("ipopt", "echo 'Mine 1.0, which is like Ipopt 3.14'", ""),
        ("ipopt", "exit 1", "ipopt"),
    ],
)
def test_a_program_is_known_by_what_it_says(project, name, says, kind):
    assert identify(wrapper(project, name, says)).kind == kind


def test_a_wrapper_gets_the_settings_and_the_counts_of_its_program(project):
    entries = "pounce", str(wrapper(project, "run.sh", f'exec {shutil.which("pounce")} "$@"'))
    direct, wrapped = (rb.solve("HS100", {"executable": each}) for each in entries)
    assert (wrapped.solved, wrapped.own_test, wrapped.exit_status) == (True, True, 0)
    assert wrapped.value_evaluations == direct.value_evaluations >= wrapped.derivative_evaluations > wrapped.iterations
    np.testing.assert_array_equal(wrapped.x, direct.x)


@pytest.mark.parametrize("options", [{"no_such": 1}, {"linear_solver": "mumps"}])
def test_an_option_that_a_program_refuses_is_bad_input(project, options):
    project.write("study.yaml", f"problems: [HS6]\nsolvers: [slsqp, {{executable: pounce, options: {options}}}]")
    if not (result := rb.solve("HS6", {"executable": "pounce", "options": options})).solved:  # Early ones take mumps.
        assert (result.status, "cannot start with the options" in project.run(status=2)) == ("error", True)
    assert "linear_solver" in options or not result.solved


def test_a_refusal_in_words_that_we_do_not_know_is_bad_input_too(project):
    wrapper(
        project, "run.sh", f'case "$*" in *odd=*) echo not today; exit 2;; esac; exec {shutil.which("pounce")} "$@"'
    )
    project.write("study.yaml", "problems: [HS6]\nsolvers: [{executable: ./run.sh, options: {odd: 1}}]")
    assert "not today" in project.run(status=2)


@pytest.mark.parametrize("name", ["HS40", "HS71", "HS14", "HS114", "disc"])
def test_a_programs_multipliers_are_read_in_our_order_and_sign(name):
    """The file of HS14 and of HS114 has its constraints in another order, and `disc` is maximised."""
    result = rb.solve(disc() if name == "disc" else name, {"executable": "pounce"})
    assert (result.solved, result.multiplier_error < 1e-6) == (True, True)


def test_a_programs_cpu_time_includes_its_children_and_no_sleep(project):
    child = f"subprocess.run([sys.executable, '-c', {BURN.format(0.3)!r}])"
    result = rb.solve(disc(), program(project, f"{ONLY_SOLVING}import subprocess\n{child}\ntime.sleep(1)\n{WRITE}"))
    assert 0.3 <= result.cpu_seconds <= result.seconds - 0.9


def test_a_child_that_is_left_running_is_charged_too(project):
    done = project.folder / "done"
    work = f"{BURN.format(0.3)}\nopen({str(done)!r}, 'w')\ntime.sleep(60)"
    wait = f"while not Path({str(done)!r}).exists(): time.sleep(0.05)"
    body = f"{ONLY_SOLVING}import subprocess\nsubprocess.Popen([sys.executable, '-c', {work!r}])\n{wait}\n{WRITE}"
    assert rb.solve(disc(), program(project, body)).cpu_seconds >= 0.28


@pytest.mark.parametrize(("body", "status"), [(BURN.format(60), "time_limit"), ("time.sleep(1.5)", "converged")])
def test_the_limit_on_cpu_time_stops_work_and_not_waiting(project, body, status):
    result = rb.solve(disc(), program(project, f"{ONLY_SOLVING}{body}\n{WRITE}"), max_cpu_seconds=1)
    assert (result.status, "1 s of CPU time" in result.message) == (status, status == "time_limit")


def test_a_count_is_unknown_without_the_objectives_line():
    log = LOG.replace("Number of objective function evaluations             = 12\n", "")
    assert "value_evaluations" not in ipopt_log.evaluations(log)


def test_the_attempts_before_a_long_log_still_count(project):
    body = f"print({LOG!r}); print('noise\\n' * 30_000); print({LOG!r})\n{WRITE}"
    result = rb.solve("HS6", program(project, ONLY_SOLVING + body))
    assert (result.iterations, result.restarts, result.value_evaluations) == (16, 1, 28)


def test_our_relaxation_of_a_large_limit_does_not_make_a_program_lose():
    assert rb.solve("HS106", {"executable": "pounce"}).solved


@pytest.mark.parametrize("words", ["the reported answer is the base attempt's", "keeping the original verdict"])
def test_an_attempt_that_only_checks_the_first_is_no_restart(project, words):
    log = f"{LOG}{LOG}pounce: {words}"
    result = rb.solve("HS6", program(project, f"{ONLY_SOLVING}print({log!r})\n{WRITE}"))
    assert (result.iterations, result.restarts) == (16, 0)


def test_a_solver_gets_the_same_verdict_and_restarts_as_a_program():
    # HS13 has no multipliers at its solution, so only the solver's own huge ones pass.
    problem = rb.load_problem("HS13")
    as_program = {"executable": "rsqp", "options": {"variant": "full-space-newton"}}
    search = {"extends": "multistart", "local": "full-space-newton", "until": "solved"}
    results = [rb.solve(problem, solver) for solver in ("full-space-newton", as_program, search)]
    assert results[0].restarts
    assert {(result.solved, result.restarts) for result in results} == {(True, results[0].restarts)}


def test_a_linear_solver_that_cannot_run_is_bad_input(project):
    log = (
        "In SpralSolverInterface::Factorization: error.\\nSet OMP_CANCELLATION.\\nWARNING: Problem in step computation"
    )
    wrapper(project, "mine", f"[ $1 = -v ] && echo 'Ipopt 3.14.19' && exit\nprintf '{log}'\ntouch model.sol")
    project.write("study.yaml", "{problems: [HS6], solvers: [{executable: ./mine, options: {linear_solver: spral}}]}")
    assert "Set OMP_CANCELLATION" in " ".join(project.cli("run", "study.yaml", status=2).split())


def test_a_program_that_its_shell_or_loader_cannot_start_has_not_lost(project):
    path = wrapper(project, "rival", 'exec ./absent "$@"')
    assert (rb.solve("HS6", {"executable": str(path)}).status, identify(path).line) == ("error", "unknown")


def test_a_tolerance_in_an_option_file_is_the_users_own(project):
    file = project.write("loose.opt", "tol 1e-3  # Not bound_relax_factor\n")
    entries = ({"executable": "pounce", "options": own} for own in ({"option_file_name": str(file)}, {"tol": 1e-3}, {}))
    by_file, by_option, ours = (rb.solve("HS71", entry).iterations for entry in entries)
    assert by_file == by_option < ours


def test_a_quiet_program_whose_linear_solver_cannot_run_is_bad_input(project):
    body = "if '-v' in sys.argv: print('Ipopt 3.14.19'); sys.exit()\n"
    body += f"Path('model.sol').write_text({SOL.replace('mine', 'Ipopt: Error in step computation.')!r})"
    with pytest.raises(rb.InputError, match="linear solver fails"):
        Executable(**program(project, body), options={"print_level": 0}).installation()
