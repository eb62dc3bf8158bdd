"""Digests of raresim's source, which tell when kernels, runs or a worker are of other code."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

from .version import __version__

ROOT = Path(__file__).parent
_IMPORT = re.compile(
    r"^[ \t]*(?:from +([\w.]+) +import +(\([^)]*\)|.*)|import +([\w.]+))", re.MULTILINE
)


class Release(NamedTuple):
    """A version does not change with every edit, so the code itself is compared too."""

    version: str
    code: str  # empty in a study that did not record it

    def __str__(self) -> str:
        return f"{self.version} (code {self.code or 'not recorded'})"


@cache
def this_release() -> Release:
    return Release(
        __version__,
        _digest(path for path in ROOT.rglob("*.py") if ROOT / "cli" not in path.parents),
    )


@cache
def digest_with_imports(file: Path) -> str:
    """Of a source file, and of every file of raresim that it imports, directly or not."""
    reached, waiting = {file}, [file]
    while waiting:
        found = _imported_files(waiting.pop()) - reached
        reached |= found
        waiting += found
    return _digest(reached)


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(sorted(map(_fingerprint, files)))).hexdigest()[:12]


@cache
def _fingerprint(file: Path) -> bytes:
    return hashlib.sha256(_text(file).encode()).digest()


@cache
def _text(file: Path) -> str:
    """As it was when first asked for: an edit does not reach a process that is already running."""
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:  # a notebook's cell, or an editor's dangling link
        return ""


@cache
def _imported_files(file: Path) -> frozenset[Path]:
    if file == ROOT / "__init__.py":  # it names every module, and loads them only on demand
        return frozenset()
    modules = _modules()
    return frozenset(modules[name] for name in _imported_names(file) if name in modules)


@cache
def _modules() -> dict[str, Path]:
    """The file of each, by its full name."""
    names = {file: file.relative_to(ROOT.parent).with_suffix("") for file in ROOT.rglob("*.py")}
    return {".".join(name.parts).removesuffix(".__init__"): file for file, name in names.items()}


def _imported_names(file: Path) -> Iterator[str]:
    """Whatever may be a module.

    A pattern finds them in a small part of the time that parsing takes.
    """
    package = ".".join(file.parent.relative_to(ROOT.parent).parts) if ROOT in file.parents else ""
    for origin, members, whole in _IMPORT.findall(_text(file)):
        if package or not origin.startswith("."):
            module = resolve_name(origin or whole, package)
            yield module
            yield from (f"{module}.{member}" for member in re.findall(r"\w+", members))
