"""reversed-robust against IPOPT, in one process: on configs/large.yaml, the large set, and very long models.

Usage: python benchmarks/large.py [large] [set] [control] [bounded]
"""

import sys

from common import CONFIGS, races

import rsqp_bench as rb
from rsqp_bench.study.plan import plan_study

if __name__ == "__main__":
    wanted = sys.argv[1:] or ["large", "set", "control", "bounded"]
    if "large" in wanted:
        instances = {task.instance.label: task.instance for task in plan_study(CONFIGS / "large.yaml").tasks}
        races((instance.load() for instance in instances.values()), repeats=5)
    if "set" in wanted:
        races(map(rb.load_problem, rb.problem_set("cutest-equality-large")), repeats=3, seconds=20)
    if "control" in wanted:
        races([rb.load_problem("OSCILLATOR", {"N": 30_000})], repeats=3)
    if "bounded" in wanted:
        races(map(rb.load_problem, ["BOXEDREACTOR[N=50000]", "BOXEDOSCILLATOR[N=33334]"]), repeats=2)
