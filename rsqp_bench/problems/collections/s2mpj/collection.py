"""The `s2mpj` source, and the problem sets that its index defines."""

import hashlib
from pathlib import Path

from rsqp_bench.errors import InputError
from rsqp_bench.problems.cache import cached
from rsqp_bench.problems.collections.s2mpj import files, structure
from rsqp_bench.problems.collections.s2mpj.evaluator import build_fit, build_problem
from rsqp_bench.problems.problem import Problem
from rsqp_bench.problems.source import Params
from rsqp_bench.registry import register


@register("source", "s2mpj")
class S2mpj:
    """CUTEst, translated to Python by Gratton and Toint."""

    def names(self) -> list[str]:
        return list(files.index())

    def parameters(self, name: str) -> Params:
        return files.parameters(name)

    def load(self, name: str, params: Params) -> Problem:
        return build_problem(name, self._structure(name, params), files.problem_class(name))

    def load_fit(self, name: str) -> Problem:
        """A sum of squares, with its residuals."""
        return build_fit(name, self._structure(name, {}), files.problem_class(name))

    def _structure(self, name: str, params: Params) -> structure.Structure:
        arguments = list({**files.parameters(name), **params}.values()) if params else []

        def build() -> structure.Structure:
            try:
                return structure.extract(files.problem_class(name)(*arguments))
            except (ArithmeticError, AttributeError, LookupError, ValueError) as error:
                raise InputError(f"S2MPJ cannot build {name} with {dict(params)}: {error!r}") from error

        code = hashlib.sha256(files.path(name).read_bytes() + Path(structure.__file__).read_bytes())
        return cached(f"{name} {arguments} {code.hexdigest()}", build)
