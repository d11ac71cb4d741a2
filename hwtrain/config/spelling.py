"""Converting Python values, and the Python literals that W&B's agent writes, to Hydra's override syntax."""

import ast
import warnings
from collections.abc import Collection, Mapping
from os import PathLike

from hydra.core.override_parser.types import Quote, QuotedString

from hwtrain.errors import UserError


def quoted(text: object) -> str:
    """Return the text as a quoted Hydra string, in which no character is special."""
    return QuotedString(str(text), Quote.single).with_quotes()


def hydra_value(value: object) -> str:
    """Return a Python value in Hydra's syntax."""
    if value is None:
        return "null"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{hydra_value(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(hydra_value, value)) + "]"
    if isinstance(value, str | PathLike):
        return quoted(value)
    if isinstance(value, int | float):
        return str(value)
    raise UserError(f"a {type(value).__name__} cannot be a setting. Give a number, text, a list, a dict or None.")


def convert_literals(setting: str, groups: Collection[str]) -> list[str]:
    """Return a KEY=VALUE with Python's None and dicts in Hydra's syntax. A group's dict gives one setting per key."""
    key, equals, text = setting.partition("=")
    try:
        with warnings.catch_warnings(action="ignore"):  # Python warns of Hydra's escapes, such as \$
            value = ast.literal_eval(text) if equals and ("None" in text or "{" in text) else text
    except (ValueError, SyntaxError, TypeError):
        return [setting]
    if isinstance(value, str | set):
        return [setting]
    if isinstance(value, dict) and key.lstrip("+") in groups:
        return [f"{key}.{name}={hydra_value(inner)}" for name, inner in value.items()]
    swept = value if isinstance(value, tuple) and not text.startswith("(") else [value]
    return [f"{key}={','.join(map(hydra_value, swept))}"]
