"""What the architecture promises about the source itself."""

import ast
import re
from graphlib import TopologicalSorter

from helpers import ROOT

PACKAGE = ROOT / "rsqp_bench"
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(file.read_bytes())
    for file in PACKAGE.rglob("*.py")
}


def imported(tree):
    """Also within functions, and by name through `import_module`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in TREES else node.module
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "import_module":
            yield ast.unparse(node.args[0]).strip("'")


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imported(tree)) & set(TREES) for name, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def modules_with(is_wanted, *packages):
    chosen = {name: tree for name, tree in TREES.items() if name.split(".")[1:2] in [[each] for each in packages]}
    return {name for name, tree in chosen.items() if any(map(is_wanted, ast.walk(tree)))}


def test_only_the_referee_ends_one_of_our_runs_as_converged():
    def converges(node):
        return isinstance(node, ast.Call) and "Status.CONVERGED" in map(ast.unparse, node.args)

    assert modules_with(converges, "run", "sqp", "solvers") == {"rsqp_bench.run.referee"}


def test_the_judge_catches_nothing_but_a_breakdown_of_its_linear_algebra():
    def catches_more(node):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "suppress":
            return ast.unparse(node.args[0]) != "np.linalg.LinAlgError"
        return isinstance(node, ast.ExceptHandler) and ast.unparse(node.type) not in (
            "np.linalg.LinAlgError",
            "FailedSolve",
        )

    assert modules_with(catches_more, "judging") == set()


def test_the_loop_and_the_solvers_never_ask_for_a_kind():
    def asks(node):
        if isinstance(node, ast.If | ast.IfExp | ast.BoolOp):
            tests = node.values if isinstance(node, ast.BoolOp) else [node.test]
            return any(re.fullmatch(r"(not )?[\w.]*problem\.(states|black_box)", ast.unparse(test)) for test in tests)
        return False

    assert modules_with(asks, "run", "sqp", "solvers", "peers", "judging") == set()
