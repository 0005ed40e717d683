"""A study in shards gives the folder that one whole run gives."""

import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from helpers import CIRCLE, ROOT, Project

import rsqp_bench as rb
from rsqp_bench.records import JUDGE_COSTS, TIMES
from rsqp_bench.study.plan import plan_study
from rsqp_bench.study.shards import Shard, shard_of

STUDY = "{problems: [HS6, HS7, {file: m.py, function: a}, {file: m.py, function: b}], solvers: [slsqp, coleman-conn]}"
MODELS = """
def a():
    Path(__file__).with_name("data.txt").read_text()
    return circle("twin")

def b(): return circle("twin")
"""


def untimed(folder):
    return [{key: run[key] for key in run.keys() - {*TIMES, *JUDGE_COSTS}} for run in rb.load_results(folder)]


def parts(file, total):
    plan = plan_study(file)
    return plan, [shard_of(plan, Shard(number, total), Path()).tasks for number in range(1, total + 1)]


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("sharded"))
    project.write("m.py", CIRCLE, MODELS)
    project.write("data.txt", "1")
    project.write("study.yaml", STUDY)
    project.run()
    for number in 1, 2, 3:
        project.cli("run", "study.yaml", "--shard", f"{number}/3", "--out", f"part-{number}", "--jobs", 1)
    return project


@pytest.mark.parametrize("total", [1, 2, 3, 7])
def test_each_run_is_in_one_shard_and_each_solver_is_spread(total):
    plan, shards = parts(ROOT / "configs/suite.yaml", total)
    assert Counter((task.key, task.solver) for tasks in shards for task in tasks) == Counter(
        (task.key, task.solver) for task in plan.tasks
    )
    counts = [sum(task.solver == "coleman-conn" for task in tasks) for tasks in shards]
    assert max(counts) <= 1.5 * min(counts)


def test_large_problems_are_shared_out(project):
    small = ", ".join(f"HS{number}" for number in (6, 7, 26, 27, 39, 40))
    study = project.write(
        "s.yaml", f"{{problems: [{small}, {{name: REACTOR, params: {{N: [9000, 5000, 4000]}}}}], solvers: [slsqp]}}"
    )
    sizes = [sorted(task.instance.params.get("N", 0) for task in tasks)[-2:] for tasks in parts(study, 2)[1]]
    assert sizes == [[0, 9000], [4000, 5000]]


def test_a_sequence_stays_whole():
    pytest.importorskip("casadi")
    shards = parts(ROOT / "configs/sequences.yaml", 5)[1]
    steps = [Counter((task.instance.label, task.solver) for task in tasks) for tasks in shards]
    assert {count for own in steps for count in own.values()} == {40}


def test_the_merged_folder_serves_every_command_wherever_the_shards_were_unpacked(sharded):
    for number in 1, 2, 3:
        shutil.copytree(sharded.folder / f"part-{number}", sharded.folder / f"deep/down/{number}")
    assert "8 runs" in sharded.cli("merge", "deep/down/3", "deep/down/1", "deep/down/2", "--out", "whole")
    whole = sharded.folder / "whole"
    assert untimed(whole) == untimed(sharded.out)
    assert len(rb.load_details(whole, rb.load_results(whole))) == 8
    assert rb.compare_results(sharded.out, whole).compared == 8
    assert "was reproduced" in sharded.cli("replay", "whole", "twin@m.a", "slsqp")
    assert "8 of 8 runs are already stored" in sharded.cli("run", "study.yaml", "--out", "whole", "--no-report")
    sharded.cli("archive", "whole", "--out", "archive")
    assert (sharded.folder / "archive/inputs/data.txt").is_file()


@pytest.mark.parametrize(
    ("folders", "said"),
    [
        (["part-1", "part-3"], "shard 2/3 is missing"),
        (["part-2"], "shards 1/3, 3/3 are missing"),
        (["part-1", "part-2", "part-2", "part-3"], "are both shard 2/3"),
        (["part-1", "out"], "out is not a shard"),
        (["part-1", "absent"], "absent is not a result folder"),
    ],
)
def test_a_shard_that_is_missing_or_extra_is_named(sharded, folders, said):
    with pytest.raises(rb.InputError, match=said):
        rb.merge_results([sharded.folder / each for each in folders], sharded.folder / "never")
    assert not (sharded.folder / "never").exists()


def test_a_foreign_or_unfinished_shard_is_named(sharded, tmp_path):
    others = [sharded.folder / "part-2", sharded.folder / "part-3"]
    copy = shutil.copytree(sharded.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("part-*"))
    rb.run_study(copy / "study.yaml", tmp_path / "first", shard="1/3", jobs=1)
    assert len(rb.merge_results([tmp_path / "first", *others], tmp_path / "whole")) == 8

    runs = tmp_path / "first/runs.jsonl"
    runs.write_text(runs.read_text().partition("\n")[2])
    with pytest.raises(rb.InputError, match="first, which is shard 1/3, is not finished: 1 of its"):
        rb.merge_results([tmp_path / "first", *others], tmp_path / "whole")
    (copy / "m.py").write_text((copy / "m.py").read_text() + "# Edited.\n")
    rb.run_study(copy / "study.yaml", tmp_path / "first", shard="1/3", jobs=1)
    with pytest.raises(rb.InputError, match=r"first comes from another study .* input files"):
        rb.merge_results([tmp_path / "first", *others], tmp_path / "whole")


def test_shards_whose_program_had_other_options_are_not_merged(project, monkeypatch):
    project.write("mine", "#!/bin/sh\n").chmod(0o755)
    study = project.write("s.yaml", "{problems: [HS6, HS7], solvers: [{name: mine, executable: ./mine}]}")
    for number in 1, 2:
        monkeypatch.setenv("mine_options", f"max_iter={number}")
        rb.run_study(study, project.folder / str(number), shard=f"{number}/2", jobs=1)
    with pytest.raises(rb.InputError, match="options from the environment"):
        rb.merge_results([project.folder / "1", project.folder / "2"], project.out)


def test_no_runs_are_overwritten(sharded):
    before = (sharded.out / "runs.jsonl").read_bytes()
    with pytest.raises(rb.InputError, match="holds runs of its own"):
        rb.merge_results(sorted(sharded.folder.glob("part-*")), sharded.out)
    assert (sharded.out / "runs.jsonl").read_bytes() == before


def test_a_merged_folder_gives_way_only_to_the_same_study(project):
    for name, problem in ("a", "HS6"), ("b", "HS7"):
        study = project.write(f"{name}.yaml", f"{{name: s, problems: [{problem}], solvers: [slsqp]}}")
        rb.run_study(study, project.folder / name, shard="1/1", jobs=1)
    for _ in range(2):
        rb.merge_results([project.folder / "a"], project.out)
    with pytest.raises(rb.InputError, match="would be lost"):
        rb.merge_results([project.folder / "b"], project.out)
    assert [run["problem"] for run in rb.load_results(project.out)] == ["HS6"]


@pytest.mark.parametrize("text", ["0/2", "3/2", "2", "1/0", "a/b", "1/99999"])
def test_a_bad_shard_is_refused(text):
    with pytest.raises(rb.InputError, match="K/N"):
        rb.run_study(ROOT / "configs/suite.yaml", shard=text)


def test_one_shard_does_not_pass_for_the_study(sharded):
    part = sharded.folder / "part-1"
    assert any("only some shards" in note for note in rb.write_report(part, sharded.folder / "peek").notes)
    assert "Merge the shards" in rb.compare_results(sharded.out, part).notes[0]
    assert "only a shard" in sharded.cli("archive", "part-1", "--out", "never", status=2)


def test_a_report_on_several_studies_leaves_a_result_folder(project):
    for name, problem in ("a", "HS6"), ("b", "HS7"):
        study = project.write(f"{name}.yaml", f"{{problems: [{problem}], solvers: [slsqp], replicas: 1}}")
        rb.run_study(study, project.folder / name, report=False, jobs=1)
    rb.write_report([project.folder / "a", project.folder / "b"], project.out)
    assert [(run.problem, run.replica) for run in rb.load_results(project.out)] == [
        (problem, replica) for replica in (0, 1) for problem in ("HS6", "HS7")
    ]
    assert json.loads((project.out / "manifest.json").read_text())["study"]["name"] == "a + b"
    assert (project.out / "report.html").is_file()


def test_the_merged_folder_leads_to_the_checkout_in_which_it_was_merged(sharded, tmp_path):
    for number, name in enumerate(("gone", "here"), 1):
        checkout = Project(shutil.copytree(sharded.folder, tmp_path / name, ignore=shutil.ignore_patterns("part-*")))
        checkout.cli("run", "study.yaml", "--shard", f"{number}/2", "--out", f"../{number}", "--jobs", 1)
    shutil.rmtree(tmp_path / "gone")
    checkout.cli("merge", "../1", "../2", "--out", "../whole")
    assert "8 of 8 runs are already stored" in checkout.cli("run", "study.yaml", "--out", "../whole", "--no-report")
    checkout.cli("merge", "../1", "../2", "--out", "../again")
    assert "was reproduced" in checkout.cli("replay", "../again", "HS6", "slsqp")


def test_an_archive_of_merged_shards_knows_that_it_holds_their_program(tmp_path):
    for number, name in enumerate(("gone", "here"), 1):
        checkout = Project(tmp_path / name)
        checkout.write("w", f'#!/bin/sh\nexec {shutil.which("pounce")} "$@"\n').chmod(0o755)
        checkout.write("study.yaml", "{problems: [HS6, HS7], solvers: [{name: mine, executable: ./w}]}")
        checkout.cli("run", "study.yaml", "--shard", f"{number}/2", "--out", f"../{number}", "--jobs", 1)
    shutil.rmtree(tmp_path / "gone")
    checkout.cli("merge", "../1", "../2", "--out", "../whole")
    assert "not here" not in checkout.cli("archive", "../whole", "--out", "../kept")
