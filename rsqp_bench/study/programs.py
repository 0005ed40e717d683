"""The files behind a peer: its program, what that calls as far as can be seen, and its option files."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from rsqp_bench.peers.executable import Executable
from rsqp_bench.peers.linking import linked_libraries
from rsqp_bench.peers.settings import files_in
from rsqp_bench.registry import is_built_in
from rsqp_bench.solvers.cookbook import layers
from rsqp_bench.solvers.recipes import Recipe
from rsqp_bench.study.inputs import file_digest
from rsqp_bench.study.scripts import Script

_MOST_FILES = 200
_LONGEST_SCRIPT = 1_000_000
_WORD = re.compile(r"[\w./+-]+")
_OUTPUT = re.compile(r">>?\s*\S+")


def program_of(recipe: Recipe) -> Executable | None:
    """The recipe's outside program, if it is one or drives one."""
    choices = layers(recipe)[-1].choices.values()
    return next((choice.build() for choice in choices if choice.factory is Executable), None)


def option_files(recipe: Recipe) -> dict[str, Path]:
    """By option."""
    choice = layers(recipe)[-1].choices.get("solver")
    return files_in(choice.options.get("options")) if choice and is_built_in(choice.factory) else {}


def program_files(program: Executable) -> list[Path]:
    """The program first. A script is followed by the files that it names or imports, but for those it redirects to."""
    files = list(filter(None, [program.program and program.program.resolve()]))
    for file in files:
        if len(files) < _MOST_FILES and (text := _script_text(file)):
            words = sorted(set(_WORD.findall(_OUTPUT.sub("", text))))
            named = [
                path for word in words for path in (Path(word), file.parent / word.lstrip("/")) if path.is_absolute()
            ]
            if "python" in text.partition("\n")[0] or file.suffix == ".py":
                named += [file.parent / name for name, _ in Script.read(file).files]
            files += dict.fromkeys(path.resolve() for path in named if _is_code(path) and path.resolve() not in files)
    return files


def files_to_keep(program: Executable, folder: Path) -> set[Path]:
    """Those that belong to the study: a program that is given by a path in its folder, or a script beside that."""
    files = program_files(program)
    home = folder.resolve()
    is_local = files and os.sep in program.executable and Path(program.executable).is_relative_to(folder.absolute())
    if not is_local or not (files[0].is_relative_to(home) or _script_text(files[0])):
        return set()
    return {file for file in files if file.is_relative_to(home) or file.is_relative_to(files[0].parent)}


def portable_settings(recipe: Recipe) -> Any:
    """Its settings, with what is in each file in place of where that is."""
    settings = recipe.settings()
    if (key := recipe.inner_option) and (inner := layers(recipe)[1:]):
        settings["solver"][key] = portable_settings(inner[0])
        return settings
    if files := option_files(recipe):
        own = settings["solver"]
        own["options"] = own["options"] | {key: file_digest(path) for key, path in files.items()}
    if (program := program_of(recipe)) is not None:
        files_behind = program_files(program)
        contents = sorted(
            map(file_digest, [*files_behind, *(path for file in files_behind for path in _libraries(file))])
        )
        settings["solver"]["executable"] = program.kind, contents, environment_options(program)
    return settings


def environment_options(program: Executable) -> list[str]:
    """What it reads from a variable such as `ipopt_options`."""
    variables = sorted({f"{name}_options" for name in (program.kind, Path(program.executable).stem.lower())})
    return list(filter(None, map(os.environ.get, variables)))


def _is_code(path: Path) -> bool:
    """A script's data may be its own output, and would never be found unchanged."""
    with suppress(OSError):
        return (
            path.is_file()
            and os.access(path, os.R_OK)
            and (os.access(path, os.X_OK) or path.suffix in (".py", ".sh", ".jl", ".jar", ".so", ".opt"))
        )
    return False


def _script_text(file: Path) -> str:
    if file.stat().st_size > _LONGEST_SCRIPT:
        return ""
    content = file.read_bytes()
    return content.decode(errors="replace") if content.startswith(b"#!") or file.suffix in (".py", ".sh") else ""


def _libraries(file: Path) -> list[Path]:
    """The shared libraries of a compiled program, where `ldd` can list them, without the system's own."""
    paths = [] if _script_text(file) else linked_libraries(file)
    return [path for path in paths if not path.is_relative_to("/lib") and not path.is_relative_to("/usr/lib")]
