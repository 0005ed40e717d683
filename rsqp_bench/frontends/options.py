"""The options of the front ends that stand in for IPOPT, and what becomes of IPOPT's own."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsqp_bench.errors import InputError, unknown

if TYPE_CHECKING:
    from rsqp_bench.solvers.recipes import Recipe
    from rsqp_bench.solvers.solve import Result

OPTIONS: dict[str, tuple[type, str]] = {
    "solver": (str, "a variant, a peer or a variant file; Pyomo keeps this key to itself, so there it is `variant`"),
    "plugin": (str, "a plugin file to load first"),
    "tolerance": (float, "of the common test (1e-6)"),
    "max_iterations": (int, "(1000)"),
    "max_seconds": (float, "(none)"),
    "require_minimum": (int, "1 to refuse a saddle (0)"),
    "check": (str, "full, or first-order to measure no curvature"),
    "starts": (int, "search for the best minimum from so many starts, with the solver as the local one"),
    "seconds": (float, "search for so long"),
    "seed": (int, "of that search (0)"),
    "objno": (int, "which objective, from 1; 0 for none (1)"),
    "outlev": (int, "1 to log each iteration (0)"),
    "wantsol": (int, "ignored: the .sol file is always written"),
    "hessian_approximation": (str, "exact for full-space-newton (the default), or limited-memory for reversed-robust"),
    "option_file_name": (str, "a file with an option and its value on each line"),
    "output_file": (str, "a file for the last iterate and the number of iterations, in the form of IPOPT's log"),
    "file_append": (int, "yes to add to that file (no)"),
    "warm_start_init_point": (int, "yes to try a warm solve first, and no not to (yes if the file has duals)"),
    "mu_init": (float, "the first barrier parameter"),
    "bound_push": (float, "how far the start is moved inside the bounds"),
}
_SYNONYMS = {
    "variant": "solver", "subsolver": "solver", "tol": "tolerance", "max_iter": "max_iterations",
    "maxiter": "max_iterations", "maxit": "max_iterations", "timelim": "max_seconds", "max_cpu_time": "max_seconds",
    "max_wall_time": "max_seconds",
}  # fmt: skip
_PRINTING = re.compile(r"print_\w+|file_print_level|inf_pr_output|timing_statistics|sb")
_PREFIXES = re.compile(r"^(?:OF_)?(?:resto\.)?")
"""Pyomo's mark for an option that goes in a file, and IPOPT's for one of its restoration phase."""
_LOG_HEADING = "iter objective inf_pr inf_du lg(mu) ||d|| lg(rg) alpha_du alpha_pr ls"
_SHORT_LOG = "output_file has only the last iterate and the iterations; it shows no time, restoration or regularisation"
_USUAL_FILE = "ipopt.opt"
_BY_HESSIAN = {"exact": "full-space-newton", "limited-memory": "reversed-robust"}
_BARRIER_OPTIONS = {"mu_init": "initial", "bound_push": "push"}
_SETTINGS = ("tolerance", "max_iterations", "max_seconds", "require_minimum", "check")
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]\S*)\s*""")


@dataclass
class Options:
    """`ignored` lists IPOPT's options that would change its solve, and mean nothing here."""

    values: dict[str, Any] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    _times: dict[str, float] = field(default_factory=dict)
    """By the names that they were given under. IPOPT has two limits, and stops at the first."""

    @classmethod
    def of_environment(cls) -> "Options":
        """Those in the variable `rsqp_options`."""
        options = cls()
        options.read([os.environ.get("rsqp_options", "")])  # noqa: SIM112  AMPL's own spelling.
        return options

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments for `solve`."""
        return {key: self.values[key] for key in _SETTINGS if key in self.values}

    def recipe(self, usual: str | Mapping[str, Any] | None = None) -> "Recipe":
        """The solver that they choose, or else the usual one, with their changes."""
        from rsqp_bench.solvers.cookbook import Cookbook
        from rsqp_bench.solvers.multistart.solver import searching
        from rsqp_bench.study.scripts import load_plugin

        values = self.values
        if "plugin" in values:
            load_plugin(values["plugin"])
        if (hessian := values.get("hessian_approximation", "exact")) not in _BY_HESSIAN:
            raise unknown("hessian_approximation", hessian, _BY_HESSIAN)
        if usual is not None and hessian != "exact":
            self._ignore("hessian_approximation")
        cookbook = Cookbook(Path(), {})
        solver = values.get("solver", usual or _BY_HESSIAN[hessian])
        if given := [key for key in _BARRIER_OPTIONS if key in values]:
            solver = self._with_barrier(solver, cookbook.resolve(solver), given)
        search = {key: values.get(key) for key in ("starts", "seconds", "seed")}
        return cookbook.resolve(searching(solver, **search))

    def _with_barrier(self, solver: Any, recipe: "Recipe", given: list[str]) -> Any:
        entry = {"name": recipe.name, **(solver if isinstance(solver, Mapping) else {"extends": solver})}
        barrier = {_BARRIER_OPTIONS[key]: self.values[key] for key in given}
        if recipe.is_variant:
            return entry | {"barrier": barrier}
        if barrier.keys() <= recipe.choices["solver"].options.keys():
            return entry | barrier
        for key in given:
            self._ignore(key)
        return solver

    def write_output_file(self, result: "Result") -> None:
        """IDAES and parmest read their counts from it."""
        if path := self.values.get("output_file"):
            warnings.warn(_SHORT_LOG, stacklevel=2)
            last = f"{result.iterations} {result.objective:.7e} {result.infeasibility:.2e} {result.stationarity:.2e}"
            text = f"{_LOG_HEADING}\n{last}{' -' * 6}\n\nNumber of Iterations....: {result.iterations}\n"
            with Path(path).open("a" if self.values.get("file_append") else "w", encoding="utf-8") as file:
                file.write(text)

    def update(self, given: Mapping[str, Any]) -> None:
        """From a Python caller."""
        for key, value in given.items():
            self._set(key, str(value))

    def read(self, words: Iterable[str]) -> None:
        """As in AMPL's library, a word may hold several options, each as `key=value`, `key = value` or `key value`."""
        text = " ".join(map(_with_path_quoted, words)).strip()
        position = 0
        while position < len(text):
            if (phrase := _PHRASE.match(text, position)) is None:
                raise InputError(f"options are key=value, which {text[position:]!r} is not")
            self._set(phrase[1], phrase[2].strip("\"'"))
            position = phrase.end()

    def _set(self, given: str, text: str) -> None:
        plain = _PREFIXES.sub("", given)
        key = _SYNONYMS.get(plain, plain)
        if key == "option_file_name":
            # IPOPT takes no name for no file, and does not miss its usual one.
            if text not in ("", _USUAL_FILE) or Path(text).is_file():
                self._read_file(Path(text))
            return
        if key not in OPTIONS or "resto." in given:
            if plain not in _ipopts_own():
                raise unknown("option", given, [*OPTIONS, *_SYNONYMS, *_ipopts_own()])
            if plain == "obj_scaling_factor" and text.startswith("-"):
                raise InputError("a negative obj_scaling_factor would maximise; change the objective's sign instead")
            if not _PRINTING.fullmatch(plain):
                self._ignore(given.removeprefix("OF_"))
            return
        kind = OPTIONS[key][0]
        truth = {"true": 1, "false": 0, "yes": 1, "no": 0}
        try:
            self.values[key] = text if kind is str else kind(float(truth.get(text.lower(), text)))
        except (ValueError, OverflowError):
            raise InputError(f"{given} must be a number, not {text!r}") from None
        if key == "max_seconds":
            self._times[plain] = self.values[key]
            self.values[key] = min(self._times.values())

    def _ignore(self, name: str) -> None:
        if name not in self.ignored:
            self.ignored.append(name)

    def _read_file(self, path: Path) -> None:
        """IPOPT's form, in which Pyomo's newer interface sends most options: a name and a value on each line."""
        if not path.is_file():
            raise InputError(f"option_file_name is {path}, and there is no such file")
        for line in path.read_text(encoding="utf-8").splitlines():
            if words := line.partition("#")[0].split(maxsplit=1):
                if len(words) < 2 or words[0] == "option_file_name":
                    raise InputError(f"{path}: a line must be an option and its value, which {line!r} is not")
                self._set(words[0], words[1].strip().strip("\"'"))


@cache
def _ipopts_own() -> list[str]:
    """The names of release 3.14, with those of every linear solver that it can be built with."""
    return Path(__file__).with_name("ipopt_options.txt").read_text(encoding="utf-8").split()


def _with_path_quoted(word: str) -> str:
    """A shell has already taken the quotes from `plugin="my file.py"`."""
    path = re.fullmatch(r"""(\w+)=([^="']+\.(?:py|yaml|yml))""", word)
    return f'{path[1]}="{path[2]}"' if path else word
