"""Settings as Python spells them, which is how W&B's agent writes them, in Hydra's spelling."""

import ast
import warnings
from collections.abc import Collection, Mapping
from os import PathLike

from hydra.core.override_parser.types import Quote, QuotedString

from hwtrain.errors import UserError


def quoted(text: object) -> str:
    """Return the text as a string of Hydra's, in which no character has a meaning."""
    return QuotedString(str(text), Quote.single).with_quotes()


def spelt(value: object) -> str:
    """Return a Python value as Hydra's command line would have it."""
    if value is None:
        return "null"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{spelt(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(spelt, value)) + "]"
    if isinstance(value, str | PathLike):
        return quoted(value)
    if isinstance(value, int | float):
        return str(value)
    raise UserError(f"a {type(value).__name__} cannot be a setting. Give a number, text, a list, a dict or None.")


def respelt(setting: str, groups: Collection[str]) -> list[str]:
    """Return a KEY=VALUE with Python's None and dicts in Hydra's spelling. A group's dict gives a setting per key."""
    key, equals, text = setting.partition("=")
    try:
        with warnings.catch_warnings(action="ignore"):  # Python warns of Hydra's escapes, such as \$
            value = ast.literal_eval(text) if equals and ("None" in text or "{" in text) else text
    except (ValueError, SyntaxError, TypeError):
        return [setting]
    if isinstance(value, str | set):
        return [setting]
    if isinstance(value, dict) and key.lstrip("+") in groups:
        return [f"{key}.{name}={spelt(inner)}" for name, inner in value.items()]
    swept = value if isinstance(value, tuple) and not text.startswith("(") else [value]
    return [f"{key}={','.join(map(spelt, swept))}"]
