"""One bad run costs one row, and no worker outlives the command."""

import signal

import psutil
import pytest
from helpers import CIRCLE, is_running, wait_until

import rsqp_bench as rb
from rsqp_bench.memory import free_memory

FAULTS = {
    "frozen": ("freeze()", "time_limit", "killed while solving"),
    "slow": ("time.sleep(0.3)", "time_limit", "reached the limit of 1 s"),
    "segfault": ("ctypes.string_at(0)", "crashed", "SIGSEGV"),
    "killed": ("os.kill(os.getpid(), signal.SIGKILL)", "crashed", "SIGKILL"),
    "quits": ("os._exit(7)", "crashed", "status 7"),
    "raises": ("1 / 0", "error", "ZeroDivisionError: division by zero (models.py, line"),
    "exits": ("sys.exit(4)", "error", "SystemExit"),
    "noisy": ("print('x' * 300_000)", "converged", ""),
}


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_other_run_finishes(project, jobs):
    models = [f"def {name}(): return circle('{name}', lambda: {code})\n" for name, (code, _, _) in FAULTS.items()]
    project.write("models.py", CIRCLE, *models)
    entries = ", ".join(f"{{file: models.py, function: {name}}}" for name in FAULTS)
    project.write(
        "study.yaml",
        f"problems: [HS6, {entries}, HS7]\nsolvers: [coleman-conn]\nlimits: {{seconds: 1}}",
    )
    assert "5 of 10 runs broke" in project.run("--jobs", jobs, status=3)
    runs = {problem: run for (problem, _), run in project.runs().items()}
    assert {name for name, run in runs.items() if run.solved} == {"HS6", "HS7", "noisy"}
    for name, (_, status, message) in FAULTS.items():
        assert (runs[name].status, runs[name].n) == (status, 2)
        assert message in runs[name].message


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_run_or_its_child_that_takes_too_much_memory_costs_one_row(project, jobs):
    # Without a time limit, since a busy machine is slow to hand out memory.
    hogs = {
        "greedy": "(np.ones(80_000_000), time.sleep(20))",
        "delegates": "os.system(f'{sys.executable} -c \"import time; x = bytes([1]) * 600_000_000; time.sleep(20)\"')",
    }
    project.write(
        "models.py", CIRCLE, *(f"def {name}(): return circle('{name}', lambda: {hogs[name]})\n" for name in hogs)
    )
    entries = ", ".join(f"{{file: models.py, function: {name}}}" for name in hogs)
    project.write("study.yaml", f"problems: [{entries}, HS7]\nsolvers: [coleman-conn]\nlimits: {{memory: 400 MB}}")
    assert "2 of 3 runs broke" in project.run("--jobs", jobs, status=3)
    runs = {problem: run for (problem, _), run in project.runs().items()}
    assert runs["HS7"].solved
    assert {(runs[name].status, runs[name].n, "memory limit" in runs[name].message) for name in hogs} == {
        ("crashed", 2, True)
    }


def test_loading_has_its_own_limit(project):
    project.write(
        "models.py",
        CIRCLE,
        "def slow(): time.sleep(1.5); return circle('slow')\ndef frozen(): freeze()\ndef wrong(): return 3",
    )
    entries = ", ".join(f"{{file: models.py, function: {name}}}" for name in ("slow", "frozen", "wrong"))
    project.write("study.yaml", f"problems: [{entries}]\nsolvers: [slsqp]\nlimits: {{seconds: 0.5, load_seconds: 3}}")
    project.run("--jobs", 2, status=3)
    runs = project.runs()
    assert runs["slow", "slsqp"].solved
    assert "killed while loading" in runs["models.frozen", "slsqp"].message
    assert "must return a Problem" in runs["models.wrong", "slsqp"].message


def test_runs_share_a_worker_whose_blas_has_one_thread(project):
    model = """
        from threadpoolctl import threadpool_info
        def build(k):
            with open("log", "a") as log:
                print(os.getpid(), max([1, *(pool["num_threads"] for pool in threadpool_info())]), file=log)
            return circle("c")
    """
    project.write("model.py", CIRCLE, model)
    project.write("study.yaml", "problems: [{file: model.py, params: {k: [1, 2, 3]}}]\nsolvers: [slsqp]")
    project.run(env={"OPENBLAS_NUM_THREADS": "4"})
    lines = (project.folder / "log").read_text().splitlines()
    assert (len(lines), len(set(lines)), lines[0].split()[1]) == (3, 1, "1")


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15), (signal.SIGKILL, -9)])
def test_an_interrupted_study_leaves_no_worker_and_resumes(project, how, status):
    hook = "lambda: Path('go').exists() or (Path('stuck').touch(), freeze())"
    project.write("model.py", CIRCLE, f"def build(): return circle('stuck', {hook})")
    project.write("study.yaml", "problems: [HS6, HS7, {file: model.py}]\nsolvers: [slsqp]")
    # A shell that starts the tests in the background would have them ignore Ctrl-C.
    process = project.start(
        *project.command("--jobs", 2), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    try:
        wait_until(lambda: (project.folder / "stuck").exists() and len(project.runs()) == 2)
        workers, before = psutil.Process(process.pid).children(recursive=True), project.runs()
        if how == signal.SIGINT:
            assert "in use by another" in project.run("--fresh", status=2)
        process.send_signal(how)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert (process.returncode, project.runs()) == (status, before)
    assert workers
    wait_until(lambda: not any(map(is_running, workers)), 10)

    (project.folder / "go").touch()
    assert "2 of 3 runs are already stored" in project.run()
    assert project.runs().items() > before.items()


@pytest.mark.parametrize(
    "files",
    [
        {"proc/self/cgroup": "0::/job/step", "sys/fs/cgroup/job/step/memory.max": "max",
         "sys/fs/cgroup/job/memory.max": "900", "sys/fs/cgroup/job/memory.current": "500",
         "sys/fs/cgroup/job/memory.stat": "anon 400\ninactive_file 100"},
        {"sys/fs/cgroup/memory/memory.limit_in_bytes": "800", "sys/fs/cgroup/memory/memory.usage_in_bytes": "300"},
    ],
)  # fmt: skip
def test_free_memory_respects_a_container(project, files):
    for name, content in files.items():
        project.write(name, content)
    assert free_memory(project.folder) == 500


def test_a_model_file_may_spawn_workers_of_its_own(project):
    model = """
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        import rsqp_bench as rb

        def simulate(x):
            return (x - 3) @ (x - 3), []

        def build():
            pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
            return rb.Problem.from_black_box([1.0, 1.0], simulate, workers=pool)
    """
    project.write("m.py", model)
    study = project.write("s.yaml", "{problems: [{file: m.py}], solvers: [reversed-robust]}")
    project.cli("run", study, "--out", project.out, "--no-report")
    assert [run.solved for run in rb.load_results(project.out)] == [True]
