"""Write docs/reference.md from the docstrings of the public names. A test fails while the page is out of date."""

import ast
import json
from collections.abc import Iterator
from pathlib import Path

import rsqp_bench.api  # noqa: F401  Registers the components.
from rsqp_bench.registry import SLOTS, is_built_in, registered
from rsqp_bench.solvers.choice import options_model
from rsqp_bench.solvers.cookbook import summary
from rsqp_bench.solvers.meanings import option_meanings

ROOT = Path(__file__).parents[1]
HEADING = """# Reference

Every public name, as in `import rsqp_bench as rb`, and then [every component](#components-and-their-options).
`python docs/make_reference.py` makes this page from the docstrings.
"""
INHERITED = {
    "Problem": ("Statement", "rsqp_bench.problems.statement"),
    "Result": ("Verdict", "rsqp_bench.judging.findings"),
}
"""The classes that are shown with the members of their base."""
Entry = tuple[str, str, str, ast.AST]
"""A name, its declaration, its docstring and its node."""


def entries(body: list[ast.stmt]) -> Iterator[Entry]:
    """What a module or a class defines, with the documented attributes that a constructor sets."""
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.FunctionDef) and any(
            ast.unparse(mark).endswith(".setter") for mark in node.decorator_list
        ):
            continue
        if isinstance(node, ast.FunctionDef):
            yield from (entry for entry in entries(node.body) if node.name == "__init__" and entry[2])
            is_property = any("property" in ast.unparse(mark) for mark in node.decorator_list)
            node.args.args = [argument for argument in node.args.args if argument.arg not in ("self", "cls")]
            shape = ": " if is_property else f"({ast.unparse(node.args)}) -> "
            returned = ast.unparse(node.returns).strip("'") if node.returns else "None"
            yield node.name, node.name + shape + returned, ast.get_docstring(node) or "", node
        elif isinstance(node, ast.ClassDef):
            bases = ", ".join(map(ast.unparse, node.bases))
            yield node.name, f"class {node.name}{f'({bases})' if bases else ''}", ast.get_docstring(node) or "", node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            text = after.value.value if isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant) else ""
            declared = name if name.startswith("self.") else ast.unparse(node).partition(" = field(")[0]
            yield name.removeprefix("self."), declared.removeprefix("self."), str(text), node


def definition(name: str, module: str) -> tuple[Entry, list[Entry]]:
    """A name's entry, and those of its members."""
    source = (ROOT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
    entry = next(entry for entry in entries(ast.parse(source).body) if entry[0] == name)
    members = list(entries(entry[3].body)) if isinstance(entry[3], ast.ClassDef) else []
    return entry, members + (definition(*INHERITED[name])[1] if name in INHERITED else [])


def section(name: str, module: str) -> Iterator[str]:
    (_, declared, text, _), members = definition(name, module)
    members = [member for member in members if not member[2].startswith("For the harness")]
    declared = declared.replace("Problem(Statement)", "Problem")
    yield f"\n## {name}\n\n`{declared}`\n\n{text}\n" + "\n" * bool(members)
    for member, declared, text, _ in members:
        if member == "__init__" and text:
            declared = name + declared.removeprefix(member).removesuffix(" -> None")
        elif member != "__call__" and member.startswith("_"):
            continue
        yield f"- `{declared}`{': ' if text else ''}{' '.join(text.split())}\n"


def components() -> Iterator[str]:
    """Every built-in component and variation, with the default and the meaning of each option."""
    yield "\n# Components and their options\n"
    for slot in (*SLOTS, "variation"):
        for name, factory in registered(slot).items():
            if is_built_in(factory):
                fields, meanings = options_model(factory).model_fields, option_meanings(factory)
                yield f"\n### `{slot}: {name}`\n\n{summary(factory)}\n" + "\n" * bool(meanings)
                yield from (
                    f"- `{key}` ({json.dumps(fields[key].default)}): {text}\n" for key, text in meanings.items()
                )


def reference() -> str:
    """The page."""
    api = ast.parse((ROOT / "rsqp_bench/api.py").read_text(encoding="utf-8")).body
    homes = {alias.name: node.module for node in api if isinstance(node, ast.ImportFrom) for alias in node.names}
    (names,) = (ast.literal_eval(node.value) for node in api if isinstance(node, ast.Assign))
    index = ", ".join(f"[{name}](#{name.lower()})" for name in names)
    sections = [part for name in names for part in section(name, homes[name])]
    return "".join([f"{HEADING}\n{index}\n", *sections, *components()])


if __name__ == "__main__":
    (ROOT / "docs/reference.md").write_text(reference(), encoding="utf-8")
