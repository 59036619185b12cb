"""The code behind a plug-in, so that a change to it never meets the results of the old code.

That is the plug-in's module and those of the user's own that it imports, however indirectly, and
the installed libraries that any of them imports. A function that a notebook or a script defines has
no module: it counts by its bytecode and the values that it uses, and travels to the workers as a
pickle.
"""

import ast
import dis
import hashlib
import importlib
import importlib.util
import io
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from imc_pipeline.engine.digests import digest, file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.pipeline.libraries import Library, providing
from imc_pipeline.stages.plugins import Factory, find_factory

MAIN = "__main__"
_OURS = __name__.partition(".")[0]
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class ModuleFile(NamedTuple):
    module: str
    path: Path
    digest: str
    imports: frozenset[str]


_loaded: dict[str, list[ModuleFile]] = {}
"""The files as this process last imported them, by the module that leads to them."""


@dataclass(frozen=True)
class PluginCode:
    modules: tuple[str, ...]
    """Those from which all the `files` are reached."""
    files: tuple[ModuleFile, ...]
    definition: str | None = None
    """The digest of a function of `__main__`."""
    imports: frozenset[str] = frozenset()
    """The modules that this function uses."""
    pickled: bytes | None = field(default=None, compare=False, repr=False)
    """That function, for another process."""
    libraries: tuple[Library, ...] = ()

    @property
    def digest(self) -> str:
        files = sorted({(file.module, file.digest) for file in self.files})
        return digest(files, self.definition, self.libraries)

    def with_libraries(self) -> "PluginCode":
        """Looking them up is slow, and only results that outlive this process need it."""
        imported = self.imports.union(*(file.imports for file in self.files))
        packages = {name.partition(".")[0] for name in imported} - {_OURS}
        return replace(self, libraries=providing(packages))

    def load(self) -> Factory | None:
        """Bring this process to that code. Gives the plug-in if it cannot be imported here."""
        for file in self.files:
            if not file.path.is_file() or file_digest(file.path) != file.digest:
                raise InputError(f"{file.path} changed during the run: repeat the command")
        for module in self.modules:
            with suppress(ImportError):  # Loading the plug-in says what is wrong.
                _import_current(module)
        return cloudpickle.loads(self.pickled) if self.pickled else None


def code_of(key: str, method: str) -> PluginCode:
    """Import the plug-in `method`, which is the config's `key`, and see what it is made of."""
    factory, module = find_factory(key, method, {}), method.partition(":")[0]
    if module != MAIN:
        return PluginCode((module,), tuple(_import_current(module)))
    pickler = _DefinitionPickler(stream := io.BytesIO())
    try:
        pickler.dump(factory)
    except Exception:  # What cannot be examined is never taken to be unchanged.
        stream.write(uuid.uuid4().bytes)
    modules = tuple(sorted(name for name in pickler.modules if _is_users(name) and _spec(name)))
    files = tuple(file for name in modules for file in _import_current(name))
    definition = hashlib.sha256(stream.getvalue()).hexdigest()
    return PluginCode(modules, files, definition, frozenset(pickler.modules))


def portable_code_of(key: str, method: str) -> PluginCode:
    """The same for a function of `__main__`, in a form that workers can load."""
    code = code_of(key, method)
    try:
        return replace(code, pickled=cloudpickle.dumps(find_factory(key, method, {})))
    except Exception as error:
        raise InputError(
            f"{key} {method} cannot be sent to the workers ({error}): make that value inside the "
            "function, or move the function to a module"
        ) from error


class _DefinitionPickler(cloudpickle.Pickler):
    """Leaves out what differs from one notebook kernel to the next, and notes the modules used."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.modules.update(_imported_by(value))
            return tuple, ((value.co_code, value.co_consts, value.co_names, value.co_varnames),)
        if isinstance(value, type) and value.__module__ == MAIN:
            members = {k: v for k, v in vars(value).items() if callable(v) or k[:2] != "__"}
            return type, (value.__name__, value.__bases__, {}), members
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, FunctionType | type):
            self.modules.add(str(value.__module__))
        return super().reducer_override(value)


def _imported_by(code: CodeType) -> Iterator[str]:
    """The modules of the import statements within a function."""
    return (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME")


def _import_current(module: str) -> list[ModuleFile]:
    """Import a module, and do so again if its files changed since this process last did."""
    importlib.import_module(module)
    files = _files_behind(module)
    before = _loaded.get(module) or [file for own in _loaded.values() for file in own]
    now = {file.path: file.digest for file in files}
    if any(now.get(file.path, file.digest) != file.digest for file in before):
        for file in files:
            with suppress(OSError):  # Python would miss an edit within one second.
                Path(importlib.util.cache_from_source(str(file.path))).unlink()
            if file.module in sys.modules:
                importlib.reload(sys.modules[file.module])
        files = _files_behind(module)
    _loaded[module] = files
    return files


def _files_behind(module: str) -> list[ModuleFile]:
    """Each file comes after those that it imports."""
    seen, package = set(), module.partition(".")[0]

    def visit(name: str) -> Iterator[ModuleFile]:
        if name in seen or not (name.partition(".")[0] == package or _is_users(name)):
            return
        seen.add(name)
        if not (spec := _spec(name)) or not spec.origin or not Path(spec.origin).is_file():
            return
        imports = spec.parent or name, *_imports(spec)
        for imported in imports:
            yield from visit(imported)
        path = Path(spec.origin)
        yield ModuleFile(name, path, file_digest(path), frozenset(imports))

    return list(visit(module))


def _imports(spec: ModuleSpec) -> Iterator[str]:
    """The names that may be modules in any import statement, and the modules among its globals."""
    with suppress(SyntaxError, ValueError, ImportError):  # As for a compiled module.
        for node in ast.walk(ast.parse(Path(str(spec.origin)).read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                yield (base := importlib.util.resolve_name(relative, spec.parent))
                yield from (f"{base}.{alias.name}" for alias in node.names)
    # A package's globals gain its submodules as anyone imports them, so they are no guide.
    if spec.submodule_search_locations is None:
        values = list(getattr(sys.modules.get(spec.name), "__dict__", {}).values())
        yield from (value.__name__ for value in values if isinstance(value, ModuleType))


def _spec(name: str) -> ModuleSpec | None:
    """Found without importing anything."""
    if spec := getattr(sys.modules.get(name), "__spec__", None):
        return spec
    if not (parent := name.rpartition(".")[0]):
        with suppress(ImportError, ValueError):
            return importlib.util.find_spec(name)
    elif (above := _spec(parent)) and (folders := above.submodule_search_locations):
        with suppress(KeyError):  # A namespace package within a package that is not imported.
            return PathFinder.find_spec(name, list(folders))
    return None


def _is_users(name: str) -> bool:
    package = name.partition(".")[0]
    if package in (MAIN, _OURS) or not (spec := _spec(package)):
        return False
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return any(
        not _LIBRARY_FOLDERS & set(path.parts)
        and not path.is_relative_to(sysconfig.get_path("stdlib"))
        for path in (Path(str(place)) for place in places)
    )
