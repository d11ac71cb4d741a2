"""The cache key of a compiled kernel: a digest of all the source that could be inlined into it."""

import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# A pattern and not the `ast` module, since every process reads the imports when it starts, and parsing is slow.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def digest_with_imports(module: str) -> str:
    """Return a digest of the source of a module and of every hwtrain module that it imports, directly or not."""
    sources, pending = dict[str, str](), [module]
    while pending:
        if (name := pending.pop()) not in sources and (path := _source_path(name)):
            sources[name] = path.read_text("utf-8")
            package = name if path.name == "__init__.py" else name.rpartition(".")[0]
            pending += _imported(sources[name], package)
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:8]


def _imported(source: str, package: str) -> Iterator[str]:
    """Yield the hwtrain modules that a source file imports. Relative imports are resolved against `package`."""
    for origin, names in _IMPORT.findall(source):
        origin = importlib.util.resolve_name(origin, package)
        for name in re.findall(r"([\w.]+)(?: as \w+)?", re.sub("#.*", "", names)):
            if (dotted := f"{origin}.{name}".lstrip(".")).startswith("hwtrain."):
                yield dotted if _source_path(dotted) else origin


def _source_path(module: str) -> Path | None:
    """Return the file of a module in an imported package, without importing the module, or None if it has none."""
    top, *parts = module.split(".")
    for root in getattr(sys.modules.get(top), "__path__", ()):
        stem = Path(root, *parts)
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            if path.is_file():
                return path
    return None
