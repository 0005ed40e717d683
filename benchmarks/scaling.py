"""Time and memory of reversed-robust with few degrees of freedom and with many, as n grows tenfold twice."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import psutil
from common import OURS, fastest, show

import rsqp_bench as rb
from rsqp_bench.study.sandbox_process import peak_memory

MIB = 2**20
PER_STEP = {"REACTOR": 2, "OSCILLATOR": 3}


def measure(name: str, n: int) -> tuple[int, float, float, float]:
    """In a new process, so that its peak memory, the model's and the judge's included, is its own."""
    rb.solve("REACTOR")
    before = psutil.Process().memory_info().rss
    (result,) = fastest(rb.load_problem(name, {"N": n // PER_STEP[name]}), [OURS], 5)
    if not result.solved:
        raise SystemExit(f"n = {n} was not solved: {result.message}")
    peak = peak_memory()
    return result.iterations, 1e3 * result.seconds / result.iterations, (peak - before) / MIB, peak / MIB


if __name__ == "__main__":
    rows = []
    for name, n in product(PER_STEP, (10**4, 10**5, 10**6)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            now = pool.submit(measure, name, n).result()
        rows.append([name, n, *now, *(now[i] / rows[-1][2 + i] if n > 10**4 else None for i in (1, 2))])
    show(rows, ["model", "n", "iterations", "ms / iteration", "added MiB", "peak MiB", "time grew", "memory grew"])
