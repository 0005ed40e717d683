"""`python tests/release.py` records what this version offers, so that `test_released.py` holds later ones to it."""

import inspect
import json
import re
from dataclasses import fields, is_dataclass

import typer
from helpers import DATA, ROOT

import rsqp_bench as rb
from rsqp_bench.cli import app
from rsqp_bench.registry import SLOTS, is_built_in, registered
from rsqp_bench.solvers.choice import options_model
from rsqp_bench.solvers.cookbook import Cookbook
from rsqp_bench.study import config

MODELS = ("Study", "Limits", "Starts", "Tune", "NamedProblem", "ModelFile", "ProblemSet")


def arguments(function):
    """None for what is no function."""
    try:
        return [name for name in inspect.signature(function).parameters if not name.startswith("_")]
    except (TypeError, ValueError):
        return None


def names():
    """Those of the reference, with the members that it lists and that a class has before it is called."""
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8").partition("\n# Components")[0]
    found = {}
    for section in reference.split("\n## ")[1:]:
        name = section.partition("\n")[0]
        owner = getattr(rb, name)
        is_built = not isinstance(owner, type) or is_dataclass(owner) or "__init__" in vars(owner)
        is_protocol = getattr(owner, "_is_protocol", False)
        found[name] = {"()": arguments(owner) if is_built and not is_protocol else None}
        values = {each.name for each in fields(owner)} if is_dataclass(owner) else set()
        for member in re.findall(r"^- `([a-zA-Z]\w*)", section, re.MULTILINE):
            if hasattr(owner, member):
                found[name][member] = None if member in values else arguments(getattr(owner, member))
    return found


def offered():
    kinds = (*SLOTS, "solver", "source", "variation")
    commands = typer.main.get_command(app).commands
    choices = Cookbook().resolve("reversed-robust").choices
    return {
        "names": names(),
        "registered": {
            kind: {
                name: list(options_model(factory).model_fields)
                for name, factory in registered(kind).items()
                if is_built_in(factory)
            }
            for kind in kinds
        },
        "variants": {"reversed-robust": {slot: {"use": each.name, **each.options} for slot, each in choices.items()}},
        "commands": {
            name: [flag for each in command.params for flag in each.opts + each.secondary_opts if flag[0] == "-"]
            for name, command in commands.items()
        },
        "keys": {model: list(getattr(config, model).model_fields) for model in MODELS},
    }


if __name__ == "__main__":
    version = rb.__version__.rpartition(".")[0]
    (DATA / f"released-{version}.json").write_text(json.dumps(offered()) + "\n", encoding="utf-8")
