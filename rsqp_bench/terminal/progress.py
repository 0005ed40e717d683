"""The progress of a study, on standard error."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from rsqp_bench.files.text import printable
from rsqp_bench.records import Record
from rsqp_bench.status import BROKEN

_MOST_LISTED = 10


@contextmanager
def progress_bar(title: str = "Runs") -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total). If the study is cut short, says that nothing is lost."""
    columns = title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False)

    def show(done: int, total: int) -> None:
        if not bar.tasks:
            if done:
                print(f"{done} of {total} runs are already stored.", file=sys.stderr)
            bar.add_task("", total=total)
            bar.start()
        bar.update(bar.task_ids[0], completed=done)
        if done == total:
            bar.stop()

    try:
        yield show
    except (KeyboardInterrupt, OSError):
        if bar.tasks:
            bar.stop()
            print("Stopped. Finished runs are kept, and the same command does the rest.", file=sys.stderr)
        raise
    finally:
        if bar.live.is_started:
            bar.stop()


def broken_runs(records: Sequence[Record]) -> str:
    """A list of the runs that ended in `error` or `crashed`; empty when there are none."""
    broken = [run for run in records if run["status"] in BROKEN]
    alike = Counter(f"  {run.solver} on {run.problem}: {run.status}: {run.message}" for run in broken)
    lines = [line + f" ({count} runs)" * (count > 1) for line, count in alike.items()][:_MOST_LISTED]
    heading = f"{len(broken)} of {len(records)} runs broke; --retry repeats them."
    return "\n".join([heading, *map(printable, lines)]) if broken else ""
