"""The options of the command `rsqp`, with those that are left over from IPOPT."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsqp_bench.errors import InputError, unknown

OPTIONS: dict[str, tuple[type, str]] = {
    "solver": (str, "a variant, a peer or a variant file; Pyomo keeps this key to itself, so there it is `variant`"),
    "plugin": (str, "a plugin file to load first"),
    "tolerance": (float, "of the common test (1e-6)"),
    "max_iterations": (int, "(1000)"),
    "max_seconds": (float, "(none)"),
    "require_minimum": (int, "1 to refuse a saddle (0)"),
    "starts": (int, "search for the best minimum from so many starts, with the solver as the local one"),
    "seconds": (float, "search for so long"),
    "seed": (int, "of that search (0)"),
    "objno": (int, "which objective, from 1; 0 for none (1)"),
    "outlev": (int, "1 to log each iteration (0)"),
    "wantsol": (int, "ignored: the .sol file is always written"),
    "hessian_approximation": (str, "exact for reversed-newton (the default), or limited-memory for reversed-robust"),
    "option_file_name": (str, "a file with an option and its value on each line"),
    "warm_start_init_point": (int, "yes to try a warm solve first, and no not to (yes if the file has duals)"),
    "mu_init": (float, "the first barrier parameter"),
    "bound_push": (float, "how far the start is moved inside the bounds"),
}
_SYNONYMS = {
    "variant": "solver", "subsolver": "solver", "tol": "tolerance", "max_iter": "max_iterations",
    "maxiter": "max_iterations", "maxit": "max_iterations", "timelim": "max_seconds", "max_cpu_time": "max_seconds",
    "max_wall_time": "max_seconds",
}  # fmt: skip
_PRINTING = (
    "print_level", "print_user_options", "print_options_documentation", "print_timing_statistics", "print_info_string",
    "print_frequency_iter", "print_frequency_time", "file_print_level", "output_file", "inf_pr_output",
    "timing_statistics", "sb",
)  # fmt: skip
_WITHOUT_TWIN = (
    "linear_solver", "mu_strategy", "nlp_scaling_method", "bound_relax_factor", "bound_frac", "honor_original_bounds",
    "acceptable_tol", "acceptable_iter", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol", "halt_on_ampl_error",
    "limited_memory_max_history",
)  # fmt: skip
_ALWAYS_MET = tuple(
    f"warm_start_{name}"
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push", "mult_init_max")
)
"""They keep IPOPT's start where it is, which the warm solve does anyway."""
_PHRASE = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]\S*)\s*""")


@dataclass
class Options:
    """`ignored` lists IPOPT's options that would change its solve, and mean nothing here."""

    values: dict[str, Any] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)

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
        key = _SYNONYMS.get(given, given)
        if key == "option_file_name":
            self._read_file(Path(text))
            return
        if key in _WITHOUT_TWIN and key not in self.ignored:
            self.ignored.append(key)
        if key in (*_PRINTING, *_WITHOUT_TWIN, *_ALWAYS_MET):
            return
        if key not in OPTIONS:
            raise unknown("option", given, [*OPTIONS, *_SYNONYMS, *_PRINTING, *_WITHOUT_TWIN, *_ALWAYS_MET])
        kind = OPTIONS[key][0]
        truth = {"true": 1, "false": 0, "yes": 1, "no": 0}
        try:
            self.values[key] = text if kind is str else kind(float(truth.get(text.lower(), text)))
        except (ValueError, OverflowError):
            raise InputError(f"{given} must be a number, not {text!r}") from None

    def _read_file(self, path: Path) -> None:
        """IPOPT's form, in which Pyomo's newer interface sends most options: a name and a value on each line."""
        for line in path.read_text(encoding="utf-8").splitlines():
            if words := line.partition("#")[0].split(maxsplit=1):
                if len(words) < 2 or words[0] == "option_file_name":
                    raise InputError(f"{path}: a line must be an option and its value, which {line!r} is not")
                self._set(words[0], words[1].strip().strip("\"'"))


def _with_path_quoted(word: str) -> str:
    """A shell has already taken the quotes from `plugin="my file.py"`."""
    path = re.fullmatch(r"""(\w+)=([^="']+\.(?:py|yaml|yml))""", word)
    return f'{path[1]}="{path[2]}"' if path else word
