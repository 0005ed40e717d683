"""A change that is meant to keep iterates, counts and verdicts keeps them, for every solver on every kind of model."""

import json
from importlib import metadata

import pins
import pytest
from helpers import ROOT

import rsqp_bench.api  # noqa: F401  Registers the solvers.
from rsqp_bench.registry import is_built_in, registered

RECORDED = json.loads(pins.FILE.read_text())


def test_every_solver_is_pinned():
    variants = {file.stem for file in (ROOT / "variants").glob("*.yaml")}
    whole = {name for name, factory in registered("solver").items() if is_built_in(factory)}
    assert variants | whole == {*pins.OURS, *pins.PEER_PACKAGES}


@pytest.mark.parametrize("model", pins.MODELS)
@pytest.mark.parametrize("solver", [*pins.OURS, *pins.PEER_PACKAGES])
def test_a_solver_does_what_it_did(solver, model):
    if package := pins.PEER_PACKAGES.get(solver):
        pytest.importorskip(package)
        if metadata.version(package) != RECORDED["versions"][package]:
            pytest.skip(f"the pin is that of another version of {package}")
    found = pins.observed(model, solver)
    pinned = RECORDED[f"{solver} on {model}"]
    assert found["verdict"] == pinned["verdict"]
    if solver != "cobyqa":  # Its path changes with the last bit of rounding, and so with the processor.
        assert found["counts"] == pinned["counts"]
        assert found["objectives"] == pytest.approx(pinned["objectives"], rel=1e-5)
