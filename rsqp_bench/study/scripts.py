"""Users' Python files, plugins and models, carried by value so that any machine can run them."""

import ast
import hashlib
import os
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from rsqp_bench import registry
from rsqp_bench.errors import InputError

SCRATCH_VARIABLE = "RSQP_BENCH_SCRATCH"
"""Names a folder for copies of scripts. A worker's sandbox sets it, and removes the folder afterwards."""


@dataclass(frozen=True)
class Script:
    """A file as it was when the study was read, with the modules beside it that it imports."""

    path: Path
    files: tuple[tuple[str, bytes], ...]
    """Paths relative to the script's folder, with their contents. The script is first."""

    @classmethod
    def read(cls, path: Path, data: Iterable[str] = ()) -> "Script":
        """Read a script, and any `data` files in or below its folder."""
        path = path.resolve()
        files: dict[str, bytes] = {}
        pending = [path, *(path.parent / name for name in data)]
        for file in pending:
            if not file.is_relative_to(path.parent) or ".." in file.parts:
                raise InputError(f"the data file {file} must lie in or below the folder of {path.name}")
            name = file.relative_to(path.parent).as_posix()
            if name not in files:
                try:
                    files[name] = file.read_bytes()
                except OSError as error:
                    raise InputError(f"cannot read {file}: {error.strerror}") from error
                if file.suffix == ".py":
                    pending += _local_imports(files[name], path.parent)
        return cls(path, tuple(files.items()))

    @cached_property
    def digest(self) -> str:
        """Changes with the name or content of any of the files, and not with their folder."""
        return hashlib.sha256(
            repr([(name, hashlib.sha256(content).digest()) for name, content in self.files]).encode()
        ).hexdigest()

    @cached_property
    def module_name(self) -> str:
        return f"rsqp_script_{hashlib.sha256(f'{self.path}{self.digest}'.encode()).hexdigest()[:16]}"

    @cached_property
    def _helpers(self) -> set[str]:
        """The names under which its files are imported."""
        return {name.split("/")[0].removesuffix(".py") for name, _ in self.files if name.endswith(".py")}

    def owns(self, module: str) -> bool:
        """Whether a module is this script or one of its helpers."""
        is_helper = module.partition(".")[0] in self._helpers and _lies_in(module, self.path.parent)
        return module == self.module_name or is_helper

    def load(self) -> ModuleType:
        """Run the script once, in place if its files are here and unchanged, and from a copy otherwise."""
        if self.module_name in sys.modules:
            return sys.modules[self.module_name]
        path = self.local_path()
        spec = spec_from_file_location(self.module_name, path)
        if spec is None:
            raise InputError(f"{self.path} is not a Python file")
        module = sys.modules[self.module_name] = module_from_spec(spec)
        vars(module)["__script__"] = self
        if sys.path[:1] != [str(path.parent)]:
            sys.path.insert(0, str(path.parent))
        self._evict_namesakes(path.parent)
        self._make_importable(path)
        # Bytecode is dated to the second, so it could outlive a quick edit of a helper.
        was_off = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        try:
            exec(compile(self.files[0][1], path, "exec"), vars(module))
        except BaseException:
            del sys.modules[self.module_name]
            raise
        finally:
            sys.dont_write_bytecode = was_off
        return module

    def unload(self, keep: Iterable["Script"] = ()) -> None:
        """Forget the script and its helpers, with their state, unless they also belong to one of `keep`."""
        folder = self._folder()
        own = [name for name in sys.modules if name.partition(".")[0] in self._helpers and _lies_in(name, folder)]
        for name in [self.module_name, *own]:
            if not any(script.owns(name) for script in keep):
                sys.modules.pop(name, None)

    def local_path(self) -> Path:
        """Where the file can be opened on this machine, with its companions beside it."""
        return self._folder() / self.path.name

    def _make_importable(self, path: Path) -> None:
        """A process that the script spawns finds its functions by the module's name, which no file has."""
        if scratch := os.environ.get(SCRATCH_VARIABLE):
            folder = Path(scratch) / f"modules-{os.getpid()}"
            folder.mkdir(parents=True, exist_ok=True)
            source = f"__file__ = {str(path)!r}\nexec(compile({self.files[0][1]!r}, __file__, 'exec'))\n"
            (folder / f"{self.module_name}.py").write_text(source, encoding="utf-8")
            if str(folder) not in sys.path:
                sys.path.append(str(folder))

    def _folder(self) -> Path:
        with suppress(OSError):
            if all((self.path.parent / name).read_bytes() == content for name, content in self.files):
                return self.path.parent
        folder = Path(os.environ.get(SCRATCH_VARIABLE) or tempfile.mkdtemp()) / self.digest
        for name, content in self.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder

    def _evict_namesakes(self, folder: Path) -> None:
        """Two models in different folders may each have a helper of the same name."""
        tops = {top for top in self._helpers if top in sys.modules and not _lies_in(top, folder, wholly=True)}
        for name in [name for name in sys.modules if name.partition(".")[0] in tops - {self.path.stem}]:
            del sys.modules[name]


def _lies_in(module: str, folder: Path, *, wholly: bool = False) -> bool:
    """Whether a loaded module comes from a folder. A package without `__init__.py` can span several."""
    names = [name for name in sys.modules if name.partition(".")[0] == module] if wholly else [module]
    files = [file for name in names if (file := getattr(sys.modules.get(name), "__file__", None))]
    places = files or getattr(sys.modules.get(module), "__path__", [])
    return bool(places) and all(Path(place).is_relative_to(folder) for place in places)


def _is_installed(name: str) -> bool:
    """A folder without `__init__.py` yields to any real module of its name."""
    with suppress(ImportError, ValueError):
        spec = find_spec(name)
        return spec is not None and spec.origin is not None
    return False


def load_plugin(plugin: Script | Path | str) -> None:
    """Run a plugin file, so that what it registers can be used by name."""
    script = plugin if isinstance(plugin, Script) else Script.read(Path(plugin))
    try:
        script.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"the plugin {script.path.name} failed to load: {describe(error)}") from error


def loaded_scripts() -> list[Script]:
    """The scripts that have been run in this process."""
    return [module.__script__ for name, module in list(sys.modules.items()) if name.startswith("rsqp_script_")]


@contextmanager
def temporary_scripts() -> Iterator[list[Script]]:
    """A list for scripts; on leaving the block, every trace of loading them is removed."""
    scripts: list[Script] = []
    path = list(sys.path)
    modules = set(sys.modules)
    try:
        yield scripts
    finally:
        added = {name for name in set(sys.modules) - modules if any(script.owns(name) for script in scripts)}
        registry.forget(added | {script.module_name for script in scripts if script.module_name not in modules})
        for name in added:
            del sys.modules[name]
        folders = {str(script.path.parent) for script in scripts} - set(path)
        sys.path[:] = [entry for entry in sys.path if entry not in folders]


def describe(error: BaseException) -> str:
    """An exception on one line, with the innermost place outside this package and Python that it came from."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if _is_foreign(Path(frame.filename))]
    foreign = foreign if foreign or isinstance(error, InputError) else frames
    place = f" ({Path(foreign[-1].filename).name}, line {foreign[-1].lineno})" if foreign else ""
    return f"{type(error).__name__}: {error!s:.1000}{'' if isinstance(error, SyntaxError) else place}"


def _is_foreign(file: Path) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    is_pythons = file.is_relative_to(sysconfig.get_path("stdlib")) and not is_installed
    return not (is_pythons or file.name.startswith("<frozen") or file.is_relative_to(Path(__file__).parents[1]))


def imported_names(source: bytes) -> set[str]:
    """The top-level modules that a source imports."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()  # Loading the script will report it.
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names}


def _local_imports(source: bytes, folder: Path) -> list[Path]:
    found = []
    for top in sorted(imported_names(source) - {"rsqp_bench"}):
        if (folder / top / "__init__.py").is_file():
            found += sorted((folder / top).rglob("*.py"))
        elif (folder / f"{top}.py").is_file():
            found.append(folder / f"{top}.py")
        elif (folder / top).is_dir() and not _is_installed(top):
            found += sorted((folder / top).rglob("*.py"))
    return found
