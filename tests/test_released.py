"""What the releases offered and stored keeps working."""

import inspect
import json
import shutil

import numpy as np
import pytest
import typer
from helpers import DATA

import rsqp_bench as rb
from rsqp_bench.cli import app
from rsqp_bench.registry import registered
from rsqp_bench.solvers.choice import options_model
from rsqp_bench.study import config

VERSIONS = ("1.0", "1.1", "1.2", "1.3")
RELEASES = {version: json.loads((DATA / f"released-{version}.json").read_text()) for version in VERSIONS}
STORED = DATA / "format-1"


def is_required(parameter):
    return parameter.default is parameter.empty and parameter.kind not in (
        parameter.VAR_KEYWORD,
        parameter.VAR_POSITIONAL,
    )


@pytest.mark.parametrize(("version", "name"), [(each, name) for each in RELEASES for name in RELEASES[each]["names"]])
def test_names_members_and_arguments(version, name):
    owner = getattr(rb, name)
    for member, arguments in RELEASES[version]["names"][name].items():
        found = owner if member == "()" else getattr(owner, member)
        if arguments is not None:
            parameters = inspect.signature(found).parameters
            assert set(arguments) <= set(parameters)
            ordered = [key for key, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
            assert ordered[: len(set(ordered) & set(arguments))] == [key for key in arguments if key in ordered]
            assert [key for key, p in parameters.items() if key not in arguments and is_required(p)] == []


@pytest.mark.parametrize("version", RELEASES)
def test_components_options_flags_and_keys(version):
    released = RELEASES[version]
    assert rb.solve("HS28", {"extends": "reversed-robust"}).solved
    for kind, entries in released["registered"].items():
        for name, options in entries.items():
            assert set(options) <= set(options_model(registered(kind)[name]).model_fields)
    commands = typer.main.get_command(app).commands
    for name, flags in released["commands"].items():
        assert set(flags) <= {flag for p in commands[name].params for flag in p.opts + p.secondary_opts}
    for model, keys in released["keys"].items():
        assert set(keys) <= set(getattr(config, model).model_fields)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("version", RELEASES)
def test_every_option_of_the_recommended_variant_can_still_be_set(version, named):
    changes = {
        slot: {key: value for key, value in choice.items() if named or key != "use"}
        for slot, choice in RELEASES[version]["variants"]["reversed-robust"].items()
    }
    assert rb.solve("HS77", {"extends": "reversed-robust", **changes}).solved


@pytest.mark.parametrize(("number", "count"), [(1, 30), (2, 16), (3, 12), (4, 16), (5, 16), (6, 12)])
def test_stored_results_load_whole(number, count):
    folder = DATA / f"format-{number}"
    lines = [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]
    runs = rb.load_results(folder)
    assert {run.test for run in runs} == {min(number, 5)}
    assert [{key: run[key] for key in line} for run, line in zip(runs, lines, strict=True)] == lines
    assert len(rb.load_details(folder, runs)) == len(runs) == count


def test_the_published_variants_take_the_stored_iterates():
    runs = rb.load_results(STORED)
    details = rb.load_details(STORED, runs)
    for run in runs:
        result, stored = rb.solve(run.problem, run.solver, max_iterations=run.iterations), details[run.key]
        np.testing.assert_allclose([row.objective for row in result.trace], stored["trace"]["objective"], rtol=1e-7)
        np.testing.assert_allclose(result.x, stored["x"], atol=1e-7)


@pytest.mark.parametrize(("number", "compared"), [(1, 25), (2, 10), (3, 10), (4, 10)])
def test_stored_results_report_and_serve_as_a_baseline(project, number, compared):
    folder = DATA / f"format-{number}"
    shutil.copytree(folder, project.folder / "old")
    assert f"stored in format {number} passed a looser test" in " ".join(project.cli("report", "old").split())
    assert (project.folder / "old/runs.jsonl").read_bytes() == (folder / "runs.jsonl").read_bytes()
    project.cli("run", "old/study.yaml", "--out", "out", "--no-report", "--jobs", 1)
    assert "passed" in project.cli("compare", "old", "out")
    assert rb.compare_results(folder, project.out).compared >= compared


@pytest.mark.parametrize("copied", [False, True])
def test_a_later_variant_yields_to_a_plugin_of_its_name(project, copied):
    plugin = """
        import rsqp_bench as rb

        @rb.register("solver", "reversed-frugal")
        class Idle:
            def solve(self, run): return rb.Outcome(run.x0, rb.Status.STALLED, "mine")
    """
    if copied:
        project.cli("init")
    project.write("mine.py", plugin)
    for plugins, status in (("[]", "converged"), ("[mine.py]", "stalled")):
        study = project.write("s.yaml", f"{{problems: [HS7], solvers: [reversed-frugal], plugins: {plugins}}}")
        project.cli("run", study, "--out", project.out, "--no-report")
        assert [run.status for run in rb.load_results(project.out)] == [status]
