"""Digests of what a job's settings only name, such as tables, code and runs, so that a change is noticed."""

import ast
import hashlib
import inspect
import sysconfig
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from hwtrain.config.access import MEASURED_KEYS, Config, locate
from hwtrain.utils import limits
from hwtrain.utils.nested import flatten

SHEET_KEYS = ("data.events", "data.subject_table")  # an edit of these matters only where it changes the data
RUN_KEYS = ("run", "transfer.run")
_TABLE_KEYS = (*(f"hardware.{key}" for key in MEASURED_KEYS), *SHEET_KEYS, "input", "marks", "resected", "outcomes")
_FILES_OF_A_RUN = ("config.yaml", "data.json", "triggers.json", "weights/*.pt")
_imported: dict[int, tuple[object, str]] = {}  # each module's spec and the digest of its code, by the spec's id


def input_digests(config: Config) -> dict[str, str]:
    """Return a digest of each table and each run that the settings name, by its key."""
    settings, digests = dict(flatten(config)), {}
    for key in (*_TABLE_KEYS, "run" if "run" in config else "transfer.run"):  # a saved run needs its origin no more
        if settings.get(key) is not None:
            digests[key] = (_digest_of_run if key in RUN_KEYS else digest_of_table)(Path(str(settings[key])))
    return {key: digest for key, digest in digests.items() if digest}


def code_digests(config: Config, groups: Collection[str]) -> dict[str, str]:
    """Return a digest of the user's own code behind each `_target_` in these groups of settings. It is imported."""
    targets = {key: name for key, name in flatten(config) if key.endswith("._target_") and key.split(".")[0] in groups}
    if "." in str(task := config["data"].get("task")):
        targets["data.task"] = task
    found = {key: own_code([locate(key, name)]) for key, name in targets.items() if name is not None}
    return {f"the code of {key}": digest_of(digests) for key, digests in found.items() if digests}


def digest_of(value: object) -> str:
    """Return a digest of a value whose `repr` shows all of it."""
    return hashlib.sha256(repr(value).encode()).hexdigest()


def digest_of_files(paths: Iterable[Path]) -> str:
    """Return one digest of the contents of these files, whatever their names and their order."""
    return digest_of(sorted(map(_digest_of_file, paths)))


def digest_of_table(path: Path) -> str | None:
    """Return a digest of a file's content, or None if it is missing or larger than any table."""
    return _digest_of_file(path) if path.is_file() and path.stat().st_size <= limits.TABLE_BYTES else None


def _digest_of_run(folder: Path) -> str:
    return digest_of_files(path for pattern in _FILES_OF_A_RUN for path in folder.glob(pattern))


def _digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def own_code(targets: Iterable[object]) -> list[str]:
    """Return digests of the files that define these classes or functions, and of all that those import code from.

    Installed packages are left out. So is the running script, most of whose edits concern other things.
    """
    installed = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib")]
    modules, files = list(map(inspect.getmodule, targets)), dict[Path, str]()
    while modules:
        members = vars(module) if (module := modules.pop()) else {}
        path, package = Path(members.get("__file__") or ""), members.get("__name__", "").partition(".")[0]
        is_installed = {"site-packages", "dist-packages"} & {*path.parts} or any(map(path.is_relative_to, installed))
        if path.is_file() and path not in files and not is_installed and package not in ("hwtrain", "__main__"):
            files[path] = _digest_of_code(members.get("__spec__"), path)
            modules += [
                inspect.getmodule(value) for value in members.values() if inspect.ismodule(value) or callable(value)
            ]
    return sorted(files.values())


def _digest_of_code(spec: object, path: Path) -> str:
    """Return a digest of a module's code without its comments. It is read once, since an edit needs a new import."""
    if spec is None or id(spec) not in _imported:
        digest = _digest_of_file(path)
        with suppress(SyntaxError, ValueError):  # a compiled module
            digest = digest_of(ast.dump(ast.parse(path.read_bytes())))
        _imported[id(spec)] = spec, digest
    return _imported[id(spec)][1]
