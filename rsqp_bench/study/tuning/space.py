"""What a search may change: the components of each slot, and their options."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

from rsqp_bench.errors import IncompatibleError, InputError, inside, unknown
from rsqp_bench.files.validation import STRICT, validate
from rsqp_bench.registry import SLOTS, registered
from rsqp_bench.solvers.choice import Choice, choose, options_model
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.study.config import listed

_ALL = "all"
_REACH = 10.0
"""An option without a range is searched from a tenth to ten times its value, as far as its type allows."""
_INSIDE = 0.01
"""How far such a range keeps from a limit that is itself excluded."""


class Range(BaseModel):
    """Of a numeric option. Whole numbers are drawn for an option whose value is one."""

    model_config = STRICT
    low: float
    high: float
    log: bool = False


Levels = list[Any] | Range


@dataclass
class _Slot:
    choices: list[Choice]
    options: list[dict[str, Levels]] = field(default_factory=list)
    """For each of the choices."""


class Space:
    """`slot: [components]`, `slot: all`, `slot.option: [values]` and `slot.option: {low, high, log}`."""

    def __init__(self, start: Recipe, given: Mapping[str, Any] | None) -> None:
        if not start.is_variant:
            raise InputError(f"{start.name} is a whole solver, and only a variant can be tuned", ("extends",))
        self._start = start
        self._slots = dict[str, _Slot]()
        with inside("space"):
            if given == {}:
                raise InputError("the space is empty; list what to search, or leave `space` out to search everything")
            for key, value in sorted((given or dict.fromkeys(SLOTS, _ALL)).items()):
                slot, _, option = key.partition(".")
                if slot not in SLOTS:
                    raise unknown("slot", slot, SLOTS, (key,))
                with inside(key):
                    self._add_option(slot, option, value) if option else self._add_components(slot, value)

    def draw(self, trial: Any) -> dict[str, Choice]:
        """The choices of one Optuna trial."""
        choices = dict(self._start.choices)
        for name, slot in self._slots.items():
            index = trial.suggest_categorical(name, range(len(slot.choices)))
            choice = slot.choices[index]
            drawn = {}
            for option, levels in slot.options[index].items():
                drawn[option] = _drawn(trial, f"{name}.{index}.{option}", levels, choice.options[option])
            choices[name] = _changed(name, choice, drawn)
        return choices

    def start_parameters(self) -> dict[str, Any]:
        """The point of the space that is nearest to the starting variant, in Optuna's terms."""
        parameters: dict[str, Any] = {}
        for name, slot in self._slots.items():
            own = self._start.choices[name]
            index = parameters[name] = next((i for i, each in enumerate(slot.choices) if each.name == own.name), 0)
            for option, levels in slot.options[index].items():
                value = slot.choices[index].options[option]
                if isinstance(levels, list):
                    parameters[f"{name}.{index}.{option}"] = levels.index(value) if value in levels else 0
                elif value is not None and levels.low <= value <= levels.high:
                    parameters[f"{name}.{index}.{option}"] = value
        return parameters

    def _add_components(self, slot: str, value: Any) -> None:
        own = self._start.choices[slot]
        if value == _ALL and _ALL not in registered(slot):
            names = [
                name
                for name, factory in registered(slot).items()
                if name == own.name or not any(f.is_required() for f in options_model(factory).model_fields.values())
            ]
            choices = [own if name == own.name else choose(slot, name) for name in names]
            self._slots[slot] = _Slot(choices, [_numeric_options(choice) for choice in choices])
        else:
            choices = [own if level == own.name else choose(slot, level, own) for level in listed(slot, value)]
            self._slots[slot] = _Slot(choices, [{} for _ in choices])

    def _add_option(self, name: str, option: str, value: Any) -> None:
        slot = self._slots.setdefault(name, _Slot([self._start.choices[name]], [{}]))
        levels = validate(Range, value, "a range") if isinstance(value, Mapping) else listed(option, value)
        if isinstance(levels, Range) and not (levels.low < levels.high and (levels.low > 0 or not levels.log)):
            raise InputError("a range needs low < high, and with `log` a positive low")
        if not (having := [i for i, choice in enumerate(slot.choices) if option in choice.options]):
            raise unknown(f"option of {name}", option, {key for choice in slot.choices for key in choice.options})
        for i in having:
            for level in (levels.low, levels.high) if isinstance(levels, Range) else levels:
                choose(name, {option: level}, slot.choices[i])
            slot.options[i][option] = levels


def _drawn(trial: Any, key: str, levels: Levels, usual: Any) -> Any:
    if isinstance(levels, list):
        return levels[trial.suggest_categorical(key, range(len(levels)))]
    if type(usual) is int:
        return trial.suggest_int(key, math.ceil(levels.low), math.floor(levels.high), log=levels.log)
    value = trial.suggest_float(key, levels.low, levels.high, log=levels.log)
    # Three digits are more than a search can tell apart, and keep the variant file readable.
    return value if value == usual else min(max(float(f"{value:.3g}"), levels.low), levels.high)


def _changed(slot: str, choice: Choice, options: Mapping[str, Any]) -> Choice:
    try:
        return choose(slot, options, choice)
    except InputError as error:  # Options that are each in range may not go together.
        raise IncompatibleError(str(error)) from error


def _numeric_options(choice: Choice) -> dict[str, Levels]:
    found: dict[str, Levels] = {}
    for option, declared in options_model(choice.factory).model_fields.items():
        value = choice.options[option]
        if declared.annotation is bool:
            found[option] = [False, True]
        elif declared.annotation in (int, float) and value > 0:
            lows = [max(value / _REACH, 1 if declared.annotation is int else 0)]
            highs = [value * _REACH]
            for limit in declared.metadata:
                lows += [getattr(limit, "ge", 0), getattr(limit, "gt", 0) * (1 + _INSIDE)]
                highs += [getattr(limit, "le", math.inf), getattr(limit, "lt", math.inf) * (1 - _INSIDE)]
            if max(lows) < min(highs):
                found[option] = Range(low=max(lows), high=min(highs), log=True)
    return found
