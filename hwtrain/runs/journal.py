"""Results that are saved one by one, so that an interrupted job can resume."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from hwtrain.utils.files import naming_full_disk


class Journal:
    """A file with one line of JSON for each finished task. A task whose line was cut short is done again."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._done: dict[str, Any] = {}
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with suppress(ValueError, TypeError):
                key, result = json.loads(line)
                self._done[key] = result

    def noted(self, key: str) -> Any:
        """Return the result that is saved under `key`, or None."""
        return self._done.get(key)

    def note(self, key: str, result: Any) -> None:
        """Save a result under `key`."""
        self._done[key] = result
        with naming_full_disk(self.path), self.path.open("a") as file:
            file.write("\n" + json.dumps([key, result]))  # an interruption may have cut off the previous line
