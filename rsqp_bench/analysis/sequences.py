"""The cost of each step of a sequence."""

from collections import defaultdict

from rsqp_bench.analysis.results import Results
from rsqp_bench.arrays import Matrix
from rsqp_bench.records import sequence_of


def step_costs(results: Results, metric: str) -> dict[tuple[str, int], Matrix]:
    """For each sequence and start, a row for each solver and a column for each step. A failure costs what it took."""
    columns = defaultdict(list)
    steps = results.of_case("step")
    for column, (problem, start) in enumerate(results.cases):
        if steps[column] >= 0:
            columns[sequence_of(problem), start].append(column)
    values = results.values(metric)
    return {case: values[:, sorted(own, key=steps.__getitem__)] for case, own in columns.items()}
