"""Digests of the tables that a job reads, by which a repeated job notices that one was edited."""

import hashlib
from pathlib import Path

from hwtrain.config.access import MEASURED_KEYS, Config
from hwtrain.utils import limits
from hwtrain.utils.nested import flatten

_KEYS = (
    *(f"hardware.{key}" for key in MEASURED_KEYS),
    *("data.events", "data.subject_table", "input", "marks", "resected", "outcomes"),
)


def input_digests(config: Config) -> dict[str, str]:
    """Return a digest of each table that the settings name, by its key."""
    settings = dict(flatten(config))
    paths = {key: Path(str(settings[key])) for key in _KEYS if settings.get(key) is not None}
    return {key: digest for key, path in paths.items() if (digest := digest_of_file(path))}


def digest_of_file(path: Path) -> str | None:
    """Return a digest of a file's content, or None if it is missing or larger than any table."""
    if not path.is_file() or path.stat().st_size > limits.TABLE_BYTES:
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
