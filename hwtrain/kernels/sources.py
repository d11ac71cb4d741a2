"""Reading the source of modules without importing them."""

import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# A pattern and not the `ast` module, since every process reads the imports when it starts, and parsing is slow.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def source_path(module: str) -> Path | None:
    """Return the file of a dotted module inside a package, or None if it has none."""
    top, *parts = module.split(".")
    for root in _roots(top):
        stem = Path(root, *parts)
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            if path.is_file():
                return path
    return None


def package_of(module: str, path: Path) -> str:
    """Return the package against which a module's relative imports are resolved."""
    return module if path.name == "__init__.py" else module.rpartition(".")[0]


@cache
def digest_with_imports(module: str) -> str:
    """Return a digest of the source of a module and of every hwtrain module that it imports, directly or not."""
    sources, pending = dict[str, str](), [module]
    while pending:
        if (name := pending.pop()) not in sources and (path := source_path(name)):
            sources[name] = path.read_text("utf-8")
            pending += _imported(sources[name], package_of(name, path))
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:8]


def _imported(source: str, package: str) -> Iterator[str]:
    for origin, names in _IMPORT.findall(source):
        origin = importlib.util.resolve_name(origin, package)
        for name in re.findall(r"([\w.]+)(?: as \w+)?", re.sub("#.*", "", names)):
            if (dotted := f"{origin}.{name}".lstrip(".")).startswith("hwtrain."):
                yield dotted if source_path(dotted) else origin


def _roots(package: str) -> list[str]:
    if package in sys.modules:
        return list(getattr(sys.modules[package], "__path__", ()))
    spec = importlib.util.find_spec(package)
    return list(spec.submodule_search_locations or ()) if spec else []
