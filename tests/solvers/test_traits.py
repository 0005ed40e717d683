"""A plugin's own options and methods are never taken for traits, and the traits that it means are found."""

import json
from dataclasses import dataclass, field, make_dataclass
from functools import wraps

import numpy as np
import pytest
from helpers import DATA

import rsqp_bench as rb
from rsqp_bench.registry import SLOTS, forget
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.sqp import traits

RELEASED = json.loads((DATA / "released-1.3.json").read_text())["names"]
TRAITS = [name for name in RELEASED["Traits"] if name != "()"]
PROTOCOL_MEMBERS = {
    "update": ["allows"],
    "penalty": ["rho", "weight"],
    "line_search": ["search"],
    "hessian": ["solve", "update", "carry_over"],
    "correction": ["step", "secant"],
    "basis": ["frame"],
    "scaling": ["scales"],
    "recovery": ["patience", "restart", "conclude"],
}
OWN_VALUES = [0.5, "often", lambda a, b, c, d, e: 1 / 0]


@pytest.fixture(autouse=True)
def no_plugin_is_left():
    yield
    forget([__name__])


def solved_with(slot, plugin, problem="HS71"):
    plugin.__module__ = __name__
    rb.register(slot, "mine")(plugin)
    return rb.solve(problem, {"extends": "reversed-lagrangian", slot: "mine"})


def delegating(slot, options=(), **members):
    """A class that does what the component of reversed-lagrangian does, and has these members as well."""
    inner = Cookbook().resolve("reversed-lagrangian").choices[slot].build()
    for name in PROTOCOL_MEMBERS[slot]:
        members[name] = property(lambda self, name=name: getattr(inner, name))
    return make_dataclass("Mine", options, namespace={"supports_bounds": True} | members)


@pytest.mark.parametrize("value", OWN_VALUES, ids=["number", "text", "function"])
@pytest.mark.parametrize("slot", PROTOCOL_MEMBERS)
def test_options_with_the_names_of_traits_change_nothing(slot, value):
    options = [(name, object, field(default=value)) for name in TRAITS if name != "supports_bounds"]
    plain = solved_with(slot, delegating(slot))
    clashing = solved_with(slot, delegating(slot, options))
    assert (clashing.solved, clashing.x.tolist()) == (True, plain.x.tolist())


@pytest.mark.parametrize("slot", PROTOCOL_MEMBERS)
def test_methods_with_the_names_of_traits_and_other_arguments_are_not_called(slot):
    methods = dict.fromkeys(set(TRAITS) - {"supports_bounds"}, OWN_VALUES[2])
    assert solved_with(slot, delegating(slot, **methods)).solved


def test_an_option_is_no_trait_even_if_it_could_be_called_like_one():
    assert solved_with("update", delegating("update", [("reset", object, field(default=lambda: 1 / 0))])).solved


@pytest.mark.parametrize(
    ("marked", "is_called"),
    [
        (lambda plugin: plugin, True),
        (rb.offers("supports_bounds", "reset"), True),
        (rb.offers("supports_bounds"), False),
    ],
)
def test_a_method_of_the_right_form_is_a_trait_unless_offers_leaves_it_out(marked, is_called):
    calls = []
    assert solved_with("update", marked(delegating("update", reset=lambda self: calls.append(1)))).solved
    assert bool(calls) == is_called


def test_a_later_trait_is_found_only_through_offers(monkeypatch):
    monkeypatch.setattr(traits, "NAMES", (*traits.NAMES, "later"))
    plugin = type("Plugin", (), {"later": lambda self: None})
    assert not traits.declares(plugin(), "later")
    assert traits.declares(rb.offers("later")(plugin)(), "later")


def test_the_traits_that_are_found_by_name_are_those_of_release_1_3():
    assert sorted([*traits._ARGUMENT_COUNTS, *traits._FLAGS, *traits._COUNTS]) == sorted(TRAITS)


def test_offers_names_the_nearest_trait():
    with pytest.raises(rb.InputError, match="nearest is 'reset'"):
        rb.offers("resett")


@pytest.mark.parametrize(
    "name", ["Frame", "Thresholds", "InteriorPoint", "Method", "Problem", "Point", "Iterate", "Subproblem"]
)
def test_a_class_that_plugins_extend_gains_no_member(name):
    """Any new name may be some subclass's own. A new hook is a trait."""
    members = {member for member in dir(getattr(rb, name)) if not member.startswith("_")}
    assert members <= {*RELEASED[name], *SLOTS, "with_nominal", "from_residuals", "with_residuals"}


def test_a_barrier_may_have_its_own_option_constants():
    @dataclass
    class Scaled(rb.InteriorPoint):
        constants: float = 2.0

    assert solved_with("barrier", Scaled).solved


def test_a_frame_may_set_its_degrees_of_freedom():
    class Svd(rb.Frame):
        def __init__(self, jacobian):
            self.degrees_of_freedom = jacobian.shape[1] - jacobian.shape[0]
            self.null_space = np.linalg.svd(jacobian)[2][len(jacobian) :].T
            self.inverse = np.linalg.pinv(jacobian)

        def range_step(self, c):
            return -self.inverse @ c

        def multipliers(self, g):
            return -g @ self.inverse

    class Basis:
        def frame(self, jacobian, previous):
            return Svd(jacobian.toarray())

    assert solved_with("basis", Basis, "HS28").solved


def test_a_subclass_of_problem_may_have_its_own_kind():
    class Tagged(rb.Problem):
        kind = "textbook"

    assert rb.solve(Tagged.from_functions([1.0, 2.0], lambda x: x @ x, lambda x: 2 * x, np.sum, np.ones_like)).solved


def test_a_decorated_method_has_the_arguments_that_its_caller_must_give():
    def reset(self, log):
        return log

    supplied = wraps(reset)(lambda self: reset(self, []))
    passed_on = wraps(reset)(lambda *arguments: reset(*arguments))
    assert traits.declares(type("Plugin", (), {"reset": supplied})(), "reset")
    assert not traits.declares(type("Plugin", (), {"reset": passed_on})(), "reset")


def test_a_count_need_not_be_whole():
    assert traits.traits(type("Plugin", (), {"plateau": 2.5})()).plateau == 2.5


def test_a_subclass_without_the_decorator_is_searched_for_what_it_adds():
    parent = rb.offers("supports_bounds")(type("Parent", (), {"supports_bounds": True, "reset": lambda self: None}))
    child = type("Child", (parent,), {"needs_hessian": True})()
    assert [traits.declares(child, name) for name in ("supports_bounds", "needs_hessian", "reset")] == [
        True,
        True,
        False,
    ]
