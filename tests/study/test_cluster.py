"""A real Dask scheduler and workers, on loopback."""

import shutil
import subprocess
import sys

import pytest
from helpers import CIRCLE, wait_until

import rsqp_bench as rb
from rsqp_bench.records import COUNTS

distributed = pytest.importorskip("distributed")

PLUGIN = """
    import rsqp_bench as rb
    from answers import ANSWER

    @rb.register("update", "mine")
    class Mine:
        def allows(self, subproblem, step):
            return ANSWER
"""


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and a function that starts a worker in a folder of its own."""
    workers = []
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", processes=False, protocol="tcp", dashboard_address="127.0.0.1:0"
    ) as local:

        def add_worker(threads=1):
            command = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                local.scheduler_address,
                "--host",
                "127.0.0.1",
            ]
            command += [
                "--nthreads",
                str(threads),
                "--no-nanny",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            folder = tmp_path / f"worker{len(workers)}"
            folder.mkdir()
            workers.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            return workers[-1]

        try:
            yield local.scheduler_address, add_worker
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(project, cluster):
    address, add_worker = cluster
    project.write("files/plugin.py", PLUGIN)
    project.write("files/answers.py", "ANSWER = True")
    project.write("files/pause.txt", "0.004")
    models = """
        PAUSE = float(Path(__file__).with_name("pause.txt").read_text())
        def build(): return circle("slow", lambda: time.sleep(PAUSE))
        def crash(): return circle("crash", lambda: os._exit(1))
    """
    project.write("files/model.py", CIRCLE, models)
    study = """
        plugins: [files/plugin.py]
        problems:
          - HS6
          - {file: files/model.py, data: [pause.txt]}
          - {file: files/model.py, function: crash, data: [pause.txt]}
        solvers: [{name: mine, extends: coleman-conn, update: mine}]
        starts: {count: 4}
    """
    expected = rb.run_study(project.write("study.yaml", study), project.folder / "local", report=False)

    process = project.start(*project.command("--scheduler", address))
    try:
        # Once the study is planned its files vanish, so the workers can have only what was sent to them.
        wait_until((project.out / "manifest.json").exists)
        shutil.rmtree(project.folder / "files")
        victim = add_worker()
        wait_until(lambda: len(rb.load_results(project.out)) >= 5)
        victim.kill()
        assert process.poll() is None
        add_worker()
        printed = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 3, printed

    def essence(runs):
        return sorted([run[key] for key in ("problem", "start", "status", "objective", *COUNTS)] for run in runs)

    assert essence(rb.load_results(project.out)) == essence(expected)
    assert sum(run.solved for run in expected) == 8


def test_a_bad_address_is_bad_input(project):
    project.write("study.yaml", "problems: [HS6]\nsolvers: [slsqp]")
    assert "cannot reach a Dask scheduler" in project.run("--scheduler", "pigeon://127.0.0.1", status=2)


def test_a_lone_thread_does_the_work_and_later_workers_get_their_share(project, cluster):
    address, add_worker = cluster
    model = f"""
        def build(k):
            meeting = Path({str(project.folder / "meeting")!r})
            (meeting / f"{{Path.cwd().name}}-{{os.getpid()}}").touch()
            while len(list(meeting.iterdir())) < 6:
                time.sleep(0.05)
            return circle("c")
    """
    project.write("model.py", CIRCLE, model)
    study = f"problems: [{{file: model.py, params: {{k: {list(range(14))}}}}}]\nsolvers: [coleman-conn]"
    project.write("study.yaml", study, "\nlimits: {load_seconds: 90}")
    (meeting := project.folder / "meeting").mkdir()
    add_worker()
    process = project.start(*project.command("--scheduler", address))
    try:
        wait_until(lambda: any(meeting.iterdir()))
        add_worker(5)
        process.communicate(timeout=120)
    finally:
        process.kill()
    assert sorted(path.name[:7] for path in meeting.iterdir()) == ["worker0"] + ["worker1"] * 5
    assert all(run.solved for run in rb.load_results(project.out))
