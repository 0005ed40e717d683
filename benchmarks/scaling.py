"""Time and memory of reversed-robust on the reactor model, as n grows tenfold twice."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import psutil
from common import OURS, fastest, show

import rsqp_bench as rb
from rsqp_bench.study.sandbox_process import peak_memory

MIB = 2**20


def measure(n: int) -> tuple[int, float, float, float]:
    """In a new process, so that its peak memory, the model's and the judge's included, is its own."""
    rb.solve("REACTOR")
    before = psutil.Process().memory_info().rss
    (result,) = fastest(rb.load_problem("REACTOR", {"N": n // 2}), [OURS], 5 if n < 1e6 else 1)
    if not result.solved:
        raise SystemExit(f"n = {n} was not solved: {result.message}")
    peak = peak_memory()
    return result.iterations, 1e3 * result.seconds / result.iterations, (peak - before) / MIB, peak / MIB


if __name__ == "__main__":
    rows, last = [], None
    for n in (10**4, 10**5, 10**6):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            now = pool.submit(measure, n).result()
        rows.append([n, *now, *(now[i] / last[i] if last else None for i in (1, 2))])
        last = now
    show(rows, ["n", "iterations", "ms / iteration", "added MiB", "peak MiB", "time grew", "memory grew"])
