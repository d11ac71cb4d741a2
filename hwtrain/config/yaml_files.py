"""Reading YAML: our presets, and users' files within limits and with errors that name the line."""

import posixpath
import re
from collections import Counter
from functools import cache
from importlib import resources
from typing import Any

import yaml

from hwtrain.errors import UserError
from hwtrain.utils import limits

_DEPTH = "levels of nesting"
_LIMITS = {
    _DEPTH: limits.SETTINGS_DEPTH,
    "values": limits.SETTINGS_VALUES,
    "characters": limits.SETTINGS_BYTES,
    "interpolations": limits.INTERPOLATIONS,
}


@cache
def preset(name: str) -> dict[str, Any]:
    """Return the content of one of our files below conf/, which the caller must not change."""
    return dict(yaml.safe_load((resources.files("hwtrain.conf") / name).read_bytes()))


def presets_in(folder: str) -> dict[str, dict[str, Any]]:
    """Return each of our presets in a folder of conf/, by its path below conf/. "" is conf/ itself."""
    names = sorted(file.name for file in (resources.files("hwtrain.conf") / folder).iterdir())
    paths = [posixpath.join(folder, name) for name in names if name.endswith(".yaml")]
    return {path: preset(path) for path in paths}


def check_yaml(content: bytes | str, name: object) -> None:
    """Require YAML that can be parsed, and that is not too large or too deep once its aliases are expanded."""
    limits.check_limit(name, len(content), limits.SETTINGS_BYTES, "bytes of settings", "Shorten it")
    opened: list[tuple[str | None, Counter[str]]] = []  # each open collection's anchor, and the totals before it
    sizes, totals = dict[str | None, Counter[str]](), Counter[str]()
    try:
        for event in yaml.parse(content, yaml.SafeLoader):
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, totals.copy()))
                sizes[event.anchor] = Counter(values=limits.SETTINGS_VALUES)  # so that an alias to itself is refused
                totals["values"] += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before = opened.pop()
                sizes[anchor] = totals - before
            elif isinstance(event, yaml.ScalarEvent):
                size = Counter(values=1, characters=len(event.value), interpolations=event.value.count("${"))
                sizes[event.anchor] = size
                totals.update(size)
            elif isinstance(event, yaml.AliasEvent):
                totals.update(sizes.get(event.anchor, ()))
            for unit, limit in _LIMITS.items():
                if (len(opened) if unit == _DEPTH else totals[unit]) > limit:
                    line = getattr(event.start_mark, "line", 0) + 1
                    raise UserError(
                        f"{name}, line {line}: the limit is {limit:,} {unit}. Write the settings more simply."
                    )
    except yaml.YAMLError as error:
        raise yaml_error(error, content, name) from error


def load_yaml(content: bytes | str, name: object) -> Any:
    """Return the value of a user's YAML. `name` says where it is from, for errors."""
    check_yaml(content, name)
    try:
        return yaml.safe_load(content)
    except (yaml.YAMLError, ValueError) as error:
        raise yaml_error(error, content, name) from error


def yaml_error(error: Exception, content: bytes | str, name: object) -> UserError:
    """Return the error for YAML that cannot be read, with the line at fault."""
    lines = (content if isinstance(content, str) else content.decode(errors="replace")).splitlines()
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return UserError(f"{name} cannot be read as YAML: {str(error).splitlines()[0]}. Save it as UTF-8 text.")
    # A key or a bracket that was never finished is noticed only in a later line.
    is_unfinished = error.context_mark and any(word in str(error.context) for word in ("simple key", "flow", "quoted"))
    last = (error.context_mark if is_unfinished and error.context_mark else error.problem_mark).line
    for index in range(max(last - 1, 0), min(last + 1, len(lines))):
        if odd := re.search(r"[^\S ]", lines[index].partition("#")[0]):  # white space other than a plain space
            kind = "a tab" if odd[0] == "\t" else "a no-break space or the like"
            return UserError(f"{name}, line {index + 1}: it has {kind}, which YAML does not allow. Type plain spaces.")
    return UserError(f"{name}, line {last + 1}: {error.problem}. Correct that line, as KEY: VALUE with plain spaces.")
