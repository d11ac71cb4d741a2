"""The arguments of a class or a function, read from its source, since importing it would take seconds."""

import ast
import importlib.util
from functools import cache
from typing import NamedTuple

from hwtrain.kernels.sources import package_of, source_path


class _Source(NamedTuple):
    package: str
    statements: list[ast.stmt]


def arguments_of(target: str, *, through_bases: bool = False) -> list[str] | None:
    """Return the named arguments of a dotted `target`, or None if its source does not settle them.

    With `through_bases`, a class that takes any keywords is taken to pass them on to its base.
    """
    module, _, name = target.rpartition(".")
    if (source := _source(module)) is None:
        return None
    for statement in reversed(source.statements):
        if isinstance(statement, ast.FunctionDef) and statement.name == name:
            return _named(statement)
        if isinstance(statement, ast.ClassDef) and statement.name == name:
            return _of_class(statement, module, through_bases)
        if isinstance(statement, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * statement.level + (statement.module or ""), source.package)
            for alias in statement.names:
                if (alias.asname or alias.name) == name:
                    return arguments_of(f"{origin}.{alias.name}", through_bases=through_bases)
    return None


def _of_class(node: ast.ClassDef, module: str, through_bases: bool) -> list[str] | None:
    methods = [method for method in node.body if isinstance(method, ast.FunctionDef) and method.name == "__init__"]
    if methods:
        names = _named(methods[-1])[1:]
        if not (through_bases and methods[-1].args.kwarg):
            return names
    elif any("dataclass" in ast.unparse(decorator) for decorator in node.decorator_list):
        fields = [field for field in node.body if isinstance(field, ast.AnnAssign)]
        names = [ast.unparse(field.target) for field in fields if "ClassVar" not in ast.unparse(field.annotation)]
    else:
        names = []
    bases = [name for base in node.bases if (name := ast.unparse(base)) != "ABC"]
    if len(bases) != 1:
        return None if bases else names
    inherited = arguments_of(f"{module}.{bases[0]}", through_bases=through_bases)
    return None if inherited is None else list(dict.fromkeys([*names, *inherited]))


def _named(function: ast.FunctionDef) -> list[str]:
    return [argument.arg for argument in (*function.args.posonlyargs, *function.args.args, *function.args.kwonlyargs)]


@cache
def _source(module: str) -> _Source | None:
    path = source_path(module)
    return _Source(package_of(module, path), ast.parse(path.read_bytes()).body) if path else None
