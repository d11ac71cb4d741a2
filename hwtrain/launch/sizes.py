"""Refusing a count that no machine could work through, before torch is imported. The job checks the values' types."""

import math
from fnmatch import fnmatchcase
from typing import Any

from hwtrain.config.access import Config
from hwtrain.config.search_presets import ALGORITHM_1_KEYS
from hwtrain.utils import limits
from hwtrain.utils.nested import flatten

# The limit of the number under each pattern of keys, and what it counts.
_NUMBERS = {
    "chips": (limits.CHIPS, "chips"),
    "cv.folds": (limits.FOLDS, "folds"),
    **dict.fromkeys(("processes", "trainer.devices"), (limits.PROCESSES, "processes")),
    "search.candidates": (limits.DESIGNS, "candidates"),
    **dict.fromkeys(("trainer.m??_epochs", "transfer.epochs", "model.epochs*"), (limits.REPETITIONS, "epochs")),
    "data.balanced_batches": (limits.REPETITIONS, "batches"),
    "model.finetune_steps": (limits.REPETITIONS, "steps"),
    "model.blocks": (limits.BLOCKS, "blocks"),
    "data.window_samples": (limits.WINDOW_SAMPLES, "samples"),
    "data.window_s": (limits.WINDOW_S, "s"),
    **dict.fromkeys(("data.resample_hz", "data.sample_rate_hz"), (limits.RATE_HZ, "Hz")),
}
_LISTS = ("ablation.axes.*", "search.space.*", *(f"search.{key}" for key in ALGORITHM_1_KEYS))


def check_sizes(config: Config) -> None:
    """Raise a `UserError` if a setting, or a choice in a search's space, is above its limit."""
    settings = dict(flatten(config))
    for key, value in settings.items():
        if isinstance(value, list) and any(fnmatchcase(key, pattern) for pattern in _LISTS):
            limits.check_limit(key, len(value), limits.CHOICES, "values", "Give fewer")
        for number in value if isinstance(value, list) and key.startswith("search.space.") else [value]:
            for pattern, (limit, unit) in _NUMBERS.items():
                if isinstance(number, int | float) and fnmatchcase(key.removeprefix("search.space."), pattern):
                    limits.check_limit(f"{key}={number}", number, limit, unit, "Lower it")
    limits.check_limit("ablation.axes", _points(settings), limits.DESIGNS, "points", "Give fewer values")


def _points(settings: dict[str, Any]) -> int:
    """Return the number of values on an ablation's axes, where the two axes of a grid count by their product."""
    lengths = {
        key.removeprefix("ablation.axes.").removeprefix("hardware."): len(values)
        for key, values in settings.items()
        if key.startswith("ablation.axes.") and isinstance(values, list)
    }
    grid = grid if isinstance(grid := settings.get("ablation.grid"), list) else []
    crossed = math.prod(lengths.pop(str(key).removeprefix("hardware."), 1) for key in grid)
    return sum(lengths.values()) + (crossed if grid else 0)
