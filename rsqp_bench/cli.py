"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rsqp_bench.analysis.regression import Allowance, Verdict
from rsqp_bench.errors import InputError
from rsqp_bench.terminal.streams import protect_streams
from rsqp_bench.version import __version__

FAILED = 1
BAD_INPUT = 2
BROKEN_RUNS = 3
INTERRUPTED = 130
BISECT_SKIP = 125
BISECT_ABORT = 128
"""What `git bisect run` takes for a commit that cannot be tested, and for a reason to give up."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Plugins = Annotated[list[Path] | None, typer.Option("--plugin", help="Load a plugin file first.", metavar="FILE")]
Params = Annotated[list[str] | None, typer.Option("--param", help="Set a problem's parameter.", metavar="KEY=VALUE")]
ProblemName = Annotated[str, typer.Argument(help="A name such as HS6, FILE.nl, or FILE.py:FUNCTION.")]
Metric = Annotated[str | None, typer.Option(help="The cost that comparisons use.  [default: the study's]")]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", help="Runs at once.  [default: every core]")]
Scheduler = Annotated[str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")]
Retry = Annotated[bool, typer.Option("--retry", help="Repeat runs that ended in error or crashed.")]
ByProblem = Annotated[bool, typer.Option("--by-problem", help="Also print the table with a row for each problem.")]
SourceName = Annotated[str | None, typer.Option(help="s2mpj, models, simulators, pycutest or a plugin's source.")]
PerRun = Annotated[float, typer.Option(help="Allowed rise in a count of one run, as a fraction.")]
Slack = Annotated[int, typer.Option(help="A count of one run may always rise by this much.")]
Overall = Annotated[float, typer.Option(help="Allowed rise in a solver's mean count.")]
Objective = Annotated[float, typer.Option(help="Allowed rise in f, relative to max(1, |f|).")]
Seconds = Annotated[float | None, typer.Option(help="Gate on time too: its allowed mean rise.")]
CpuSeconds = Annotated[float | None, typer.Option(help="Gate on CPU time too: its allowed mean rise.")]
GateChanged = Annotated[bool, typer.Option("--gate-changed", help="Also gate runs whose problem changed.")]


class Listing(StrEnum):
    PROBLEMS = "problems"
    SOLVERS = "solvers"
    COMPONENTS = "components"


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"rsqp-bench {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Compare reduced-Hessian SQP methods on problems with equalities, inequalities and bounds.

    Exit status: 0 done; 1 a regression or a failed check; 2 bad input; 3 some run ended in error or
    crashed; 130 interrupted.
    """


@app.command()
def run(
    config: Annotated[Path, typer.Argument(help="A study file.")],
    out: Annotated[Path | None, typer.Option(help="The result folder.  [default: results/<name>]")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard the stored runs first.")] = False,
    retry: Retry = False,
    replicas: Annotated[int | None, typer.Option(help="Repeat each run from starts moved by 1e-14.")] = None,
    report: Annotated[bool, typer.Option(help="Write tables, figures and report.html.")] = True,
    metric: Metric = None,
    by_problem: ByProblem = False,
    shard: Annotated[str | None, typer.Option(help="Run only part K of N, for `merge`.", metavar="K/N")] = None,
) -> None:
    """Run a study and report on it, resuming where it stopped."""
    from rsqp_bench.commands.running import run_study
    from rsqp_bench.terminal.progress import broken_runs, progress_bar

    with progress_bar() as show:
        records = run_study(
            config, out, jobs=jobs, scheduler=scheduler, fresh=fresh, retry=retry, replicas=replicas,
            report=report, metric=metric, on_progress=show, on_report=lambda report: print(report.text(by_problem)),
            shard=shard,
        )  # fmt: skip
    if shard is not None:
        print(f"Shard {shard} has {len(records)} runs. Join all the shards with `rsqp-bench merge`.")
    if complaint := broken_runs(records):
        print(complaint, file=sys.stderr)
        raise typer.Exit(BROKEN_RUNS)


@app.command()
def tune(
    config: Annotated[Path, typer.Argument(help="A study file; its key `tune` says what to search.")],
    out: Annotated[Path | None, typer.Option(help="The result folder.  [default: results/<name>-tuning]")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    retry: Retry = False,
) -> None:
    """Search the components, and check the winner on problems kept aside."""
    from rsqp_bench.commands.running import tune_study
    from rsqp_bench.records import load_results
    from rsqp_bench.terminal.progress import broken_runs, progress_bar

    with progress_bar("Trials") as show:
        found = tune_study(config, out, jobs=jobs, scheduler=scheduler, retry=retry, on_progress=show)
    print(f"{found}\nVariant: {found.folder / 'tuned.yaml'}")
    if complaint := broken_runs([*load_results(found.folder), *load_results(found.folder / "search")]):
        print(complaint, file=sys.stderr)
        raise typer.Exit(BROKEN_RUNS)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(help="Result folders, which are merged.", metavar="DIR...")],
    out: Annotated[Path | None, typer.Option(help="Where to write.  [default: the first folder]")] = None,
    metric: Metric = None,
    derivative_weight: Annotated[float | None, typer.Option(help="The weight of derivatives in evaluations.")] = None,
    same_minimum: Annotated[
        bool | None,
        typer.Option("--same-minimum/--any-minimum", help="Compare costs only where minima agree."),
    ] = None,
    focus: Annotated[str | None, typer.Option(help="Compare every solver with this one.", metavar="NAME")] = None,
    tolerance: Annotated[float | None, typer.Option(help="Which of the study's.  [default: the strictest]")] = None,
    solver: Annotated[list[str] | None, typer.Option(help="Show only this solver; repeat it.", metavar="NAME")] = None,
    column: Annotated[list[str] | None, typer.Option(help="Show only this column; repeat it.", metavar="NAME")] = None,
    kind: Annotated[str | None, typer.Option(help="Only this tag, bin or variation.", metavar="NAME")] = None,
    plot: Annotated[list[str] | None, typer.Option(help="Draw its convergence; repeat it.", metavar="PROBLEM")] = None,
    traces: Annotated[bool, typer.Option("--traces", help="Write traces.csv, however large it is.")] = False,
    references: Annotated[Path | None, typer.Option(help="Best known values: .solu or CSV.", metavar="FILE")] = None,
    by_problem: ByProblem = False,
) -> None:
    """Rebuild tables and figures from stored runs, without solving."""
    from rsqp_bench.commands.reporting import write_report

    written = write_report(
        folders, out, metric=metric, same_minimum=same_minimum, derivative_weight=derivative_weight, focus=focus,
        tolerance=tolerance, solvers=solver or (), columns=column or (), traces=traces, references=references,
        kind=kind, plotted=plot or (),
    )  # fmt: skip
    print(written.text(by_problem))


@app.command()
def compare(
    baseline: Path,
    candidate: Path,
    per_run: PerRun = Allowance.per_run,
    slack: Slack = Allowance.slack,
    overall: Overall = Allowance.overall,
    objective: Objective = Allowance.objective,
    seconds: Seconds = None,
    cpu_seconds: CpuSeconds = None,
    markdown: Annotated[Path | None, typer.Option(help="Also write the findings to this file.")] = None,
    junit: Annotated[Path | None, typer.Option(help="Write JUnit XML to this file.")] = None,
    gate_changed: GateChanged = False,
    bisect: Annotated[bool, typer.Option("--bisect", help="Exit with 125 if the candidate cannot be judged.")] = False,
) -> None:
    """Fail if the candidate's runs are worse than the baseline's."""
    from rsqp_bench.commands.gating import compare_results, why_untestable
    from rsqp_bench.report.gate import gate_junit, gate_markdown

    allowance = Allowance(per_run, slack, overall, objective, seconds, cpu_seconds)
    if bisect and (cause := why_untestable(baseline, candidate)):
        print(f"The candidate cannot be judged: {cause}.", file=sys.stderr)
        raise typer.Exit(BISECT_SKIP)
    findings = compare_results(baseline, candidate, allowance, gate_changed=gate_changed)
    text = gate_markdown(findings)
    for path, content in ((markdown, text.encode()), (junit, gate_junit(findings))):
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    print(text)
    if bisect and not (findings.compared or findings.having(Verdict.REGRESSION)):
        raise typer.Exit(BISECT_SKIP)
    raise typer.Exit(0 if findings.passed else FAILED)


@app.command()
def merge(
    shards: Annotated[list[Path], typer.Argument(help="The result folder of every shard.", metavar="DIR...")],
    out: Annotated[Path, typer.Option(help="The result folder to write.", metavar="FOLDER")],
) -> None:
    """Join the shards of a study into one result folder."""
    from rsqp_bench.commands.reporting import merge_results

    print(f"Merged {len(merge_results(shards, out))} runs from {len(shards)} shards into {out}.")


@app.command()
def history(
    folders: Annotated[list[Path], typer.Argument(help="Result folders, in any order.", metavar="DIR...")],
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="FOLDER")] = Path("history"),
    per_run: PerRun = Allowance.per_run,
    slack: Slack = Allowance.slack,
    overall: Overall = Allowance.overall,
    objective: Objective = Allowance.objective,
    seconds: Seconds = None,
    cpu_seconds: CpuSeconds = None,
    gate_changed: GateChanged = False,
) -> None:
    """Show each solver's results by commit, and name the commits at which the gate would have failed."""
    from rsqp_bench.commands.gating import write_history

    allowance = Allowance(per_run, slack, overall, objective, seconds, cpu_seconds)
    print(write_history(folders, out, allowance, gate_changed=gate_changed))


@app.command()
def solve(
    problem: ProblemName,
    solver: Annotated[str | None, typer.Option(help="A name, or a variant file.  [default: by the model]")] = None,
    param: Params = None,
    source: SourceName = None,
    plugin: Plugins = None,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    require_minimum: Annotated[bool, typer.Option("--require-minimum", help="Do not accept a saddle.")] = False,
    starts: Annotated[int | None, typer.Option(help="Search for the best minimum from so many starts.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Search for the best minimum for so long.")] = None,
    seed: Annotated[int | None, typer.Option(help="Of that search.  [default: 0]")] = None,
) -> None:
    """Solve one problem, with its iteration log."""
    from rsqp_bench.terminal import single

    single.load_plugins(plugin)
    settings = solver, tolerance, max_iterations, require_minimum
    if not single.solve_and_log(problem, param or [], source, *settings, starts=starts, seconds=seconds, seed=seed):
        raise typer.Exit(BROKEN_RUNS)


@app.command()
def replay(
    folder: Annotated[Path, typer.Argument(help="A result folder.", metavar="DIR")],
    problem: Annotated[str, typer.Argument(help="A problem, as the report names it.")],
    solvers: Annotated[list[str], typer.Argument(help="One or more of the study's solvers.", metavar="SOLVER...")],
    start: Annotated[int, typer.Option(help="Which of the study's starts.")] = 0,
    tolerance: Annotated[float | None, typer.Option(help="Which of its tolerances.  [default: the strictest]")] = None,
    study: Annotated[Path | None, typer.Option(help="The study file, if it has moved.", metavar="FILE")] = None,
    debug: Annotated[bool, typer.Option("--pdb", help="Open the debugger where an exception is raised.")] = False,
) -> None:
    """Run stored rows again in this process, with their logs, and show where two solvers part."""
    from rsqp_bench.terminal.replay import replay_rows

    raise typer.Exit(0 if replay_rows(folder, problem, solvers, start, tolerance, study, debug) else FAILED)


@app.command()
def archive(
    folder: Annotated[Path, typer.Argument(help="A result folder.", metavar="DIR")],
    out: Annotated[Path, typer.Option(help="The folder to write, which must be new or empty.", metavar="FOLDER")],
) -> None:
    """Copy results with all their inputs and pinned requirements, so that others can run them again."""
    from rsqp_bench.files.text import printable
    from rsqp_bench.study.archive.write import write_archive

    count, notes = write_archive(folder, out)
    print(
        f"Wrote {count} files. {out / 'README.md'} says how to run the study again.", *map(printable, notes), sep="\n"
    )


@app.command("list")
def list_(what: Listing, plugin: Plugins = None) -> None:
    """List problems, solvers or components, with options and defaults."""
    from rsqp_bench.terminal import listing, single

    single.load_plugins(plugin)
    print(getattr(listing, what.value)())


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")] = Path()) -> None:
    """Write the example configs/, variants/ and examples/ into a folder."""
    from rsqp_bench.files.bundle import copy_bundle

    print(f"Wrote {len(copy_bundle(folder))} files. Next: rsqp-bench run {folder / 'configs' / 'suite.yaml'}")


@app.command()
def check_plugin(file: Path) -> None:
    """Check that everything a plugin file registers keeps to its protocol."""
    from rsqp_bench.terminal import single

    raise typer.Exit(0 if single.check_plugin_file(file) else FAILED)


@app.command()
def check_model(problem: ProblemName, param: Params = None, source: SourceName = None, plugin: Plugins = None) -> None:
    """Check a model's derivatives against differences."""
    from rsqp_bench.terminal import single

    single.load_plugins(plugin)
    raise typer.Exit(0 if single.check_model(problem, param or [], source) else FAILED)


def main() -> None:
    """Run the command line, turning what the user can mend into a message and an exit status."""
    protect_streams()
    # `git bisect run` would take the usual status for bad input to mean a bad commit.
    bad_input = BISECT_ABORT if "--bisect" in sys.argv else BAD_INPUT
    try:
        app(prog_name="rsqp-bench")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(bad_input)
    except SystemExit as ending:
        sys.exit(bad_input if ending.code == BAD_INPUT else ending.code)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
