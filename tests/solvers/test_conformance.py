"""`check_plugin` calls every member, on every kind of model that a plugin claims, and minds the counts."""

import re
import typing

import numpy as np
import pytest
from helpers import ROOT
from kinds import Family

import rsqp_bench as rb
from rsqp_bench.registry import forget, lookup

HOSTS = {
    "basis": "orthonormal",
    "hessian": "bfgs",
    "line_search": "armijo",
    "recovery": "restart",
    "scaling": "none",
    "update": "regions",
    "warm_start": "newton",
}


@pytest.fixture(autouse=True)
def no_plugin_is_left():
    yield
    forget([__name__])


def faults(slot, plugin):
    rb.register(slot, "mine")(plugin)
    return "\n".join(rb.check_plugin(slot, "mine"))


def extended(slot, **members):
    return type("Mine", (lookup(slot, HOSTS[slot]),), {"__module__": __name__, **members})


def broken(self, *arguments):
    raise NotImplementedError("planted")


class Newton:
    """Undamped, which serves on these problems."""

    needs_hessian = True

    def model(self, run):
        return run

    def hessian(self, run, x, multipliers):
        return run.hessian(x, multipliers)

    def solve(self, run):
        x = run.x0
        while True:
            _, c = self.model(run).values(x)
            g, jacobian = self.model(run).derivatives(x)
            a = jacobian.toarray()
            multipliers = -np.linalg.lstsq(a.T, g)[0]
            w = self.hessian(run, x, multipliers).toarray()
            x = x - np.linalg.solve(np.block([[w, a.T], [a, np.zeros((run.m, run.m))]]), np.append(g, c))[: run.n]
            run.observe(x)


@pytest.mark.parametrize(
    ("slot", "member"),
    [
        *[("basis", name) for name in ("for_simulator", "is_implicit_for")],
        *[("hessian", name) for name in ("carry_over", "explicit_form", "newton_system")],
        *[("recovery", name) for name in ("restart", "escape", "conclude")],
        *[("update", name) for name in ("reset", "meet", "conflict", "expect_bounds", "library_version")],
        ("line_search", "accepts"),
        ("scaling", "variable_units"),
        ("warm_start", "finish"),
    ],
)
def test_every_member_is_called(slot, member):
    assert "planted" in faults(slot, extended(slot, **{member: broken}))


def test_a_trait_with_the_wrong_arguments_is_named_unless_it_is_a_helper():
    def allows(self, subproblem, step):
        return self.reset(subproblem.k)

    assert "reset is never called" in faults("update", extended("update", reset=lambda self, k: True))
    assert faults("update", extended("update", reset=lambda self, k: True, allows=allows)) == ""


def test_a_trait_that_is_offered_must_exist():
    assert "offers reset" in faults("update", rb.offers("reset")(extended("update")))


def test_a_claim_to_take_simulators_is_tried():
    assert faults("solver", type("Mine", (Newton,), {})) == ""
    assert "a simulator: it has declared" in faults("solver", type("Mine", (Newton,), {"supports_simulators": True}))


@pytest.mark.parametrize(
    "leak",
    [
        {"model": lambda self, run: run.problem if run.trace else run},
        {"model": lambda self, run: run.uncharged if run.trace else run},
        {"hessian": lambda self, run, x, multipliers: run.problem.hessian(x, multipliers)},
    ],
)
def test_a_solver_whose_evaluations_go_uncounted_is_refused(leak):
    assert "not counted" in faults("solver", type("Mine", (Newton,), leak))


def test_a_solver_that_owns_up_to_unknown_counts_conforms():
    def model(self, run):
        run.is_counted = False
        return run.problem

    assert faults("solver", type("Mine", (Newton,), {"model": model})) == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nested", "full-space-newton", "ipopt-exact"])
def test_our_own_solvers_conform(name):
    pytest.importorskip("casadi")
    assert rb.check_plugin("solver", name) == []


def test_a_line_search_of_ones_own_can_restore_feasibility():
    violations = []

    def search(self, merit):
        if merit.subproblem.k > 1:
            return lookup("line_search", "armijo")().search(merit)
        point = rb.restore(merit.origin, lambda point: point.infeasibility < 1e-3)
        violations.extend([merit.origin.infeasibility, point.infeasibility])
        return rb.Move(point, 1.0, on_path=False)

    rb.register("line_search", "mine")(extended("line_search", search=search))
    spec = {"extends": "reversed-lagrangian", "line_search": "mine"}
    assert rb.solve(Family().with_matrix(), spec).solved
    assert violations[0] == 31 > 1e-3 > violations[1]
    assert "restoration needs a matrix" in rb.solve(Family().simulator(), spec).message


def test_a_plugin_may_change_what_a_simulators_frame_gives_it():
    def allows(self, subproblem, step):
        here = subproblem.here
        here.frame.range_step(here.point.c)[:] = np.nan
        here.point.operator.null_space()[:] = np.nan
        here.point.operator.adjoints()[:] = np.nan
        assert np.isfinite(here.frame.range_step(here.point.c)).all()
        assert np.isfinite(here.point.operator.null_space()).all()
        assert np.isfinite(here.point.operator.adjoints()).all()
        return True

    rb.register("update", "mine")(extended("update", allows=allows))
    assert rb.solve(Family().simulator(), {"extends": "reversed-tailored", "update": "mine"}).solved


def test_every_type_that_a_plugin_meets_is_public():
    """`Problem` also names the types of its own inner parts, which no plugin needs."""
    standard = {*dir(typing), "ArrayLike", "AbstractContextManager", "Ge", "Gt", "Lt", "NDArray", "Exception"}
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8").partition("# Components and their")[0]
    sections = {section.split()[0]: section for section in reference.split("\n## ")[1:]}
    named = set()
    for name in rb.__all__[rb.__all__.index("Basis") :]:
        for declaration in re.findall(r"^(?:- )?`([^`]+)`", sections[name], re.MULTILINE):
            named |= set(re.findall(r"(?<![\w.])[A-Z][a-z]\w+", declaration))
    assert named - standard - {"None", "True", "False"} <= set(rb.__all__)
    assert "`Stop(status: Status, message: str, x: Any=None)`" in sections["Stop"]
    assert "`Stall(message: str)`" in sections["Stall"]


def test_a_solver_that_takes_the_judges_view_of_a_black_box_is_refused():
    def solve(self, run):
        if not run.kind.gives_derivatives:
            run.uncharged.derivatives(run.x0)
        return lookup("solver", "slsqp")().solve(run)

    assert "black box: it evaluates" in faults("solver", type("Mine", (), {"solve": solve}))


@pytest.mark.parametrize("member", ["scales", "variable_units"])
def test_factors_must_be_positive(member):
    negative = {
        "scales": lambda self, start: -np.ones(start.c.size),
        "variable_units": lambda self, start: -np.ones(start.x.size),
    }
    assert f"{member} must give" in faults("scaling", extended("scaling", **{member: negative[member]}))


@pytest.mark.parametrize("use", [lambda j: j.toarray(), lambda j: 2 * j, lambda j: np.ones(1) @ j, lambda j: j[0]])
def test_a_plugin_that_takes_a_simulators_operator_for_a_matrix_is_skipped(use):
    def allows(self, subproblem, step):
        jacobian = subproblem.here.point.evidence.jacobian
        return hasattr(jacobian, "toarray") or use(jacobian)

    rb.register("update", "mine")(extended("update", allows=allows))
    result = rb.solve(Family().simulator(), {"extends": "reversed-tailored", "update": "mine"})
    assert (result.status, "as a matrix" in result.message) == ("skipped", True)
