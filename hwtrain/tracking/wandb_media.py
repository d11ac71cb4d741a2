"""Figures, tables and weights for W&B. Recorded signal stays on the user's machine unless they ask to upload it."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning.pytorch.loggers import WandbLogger
from matplotlib.figure import Figure

from hwtrain.report.plots.figures import shows_signal

Rows = Sequence[Mapping[str, Any]]


class Weights(NamedTuple):
    """The state dicts of a run's models."""

    paths: Sequence[Path]
    signal_keys: Collection[str]  # the entries that hold segments of recorded signal


def log_figures(logger: WandbLogger, figures: Mapping[str, Figure], with_signal: bool) -> None:
    """Log each figure as plots/KEY."""
    for key, figure in figures.items():
        if with_signal or not shows_signal(figure):
            logger.log_image(f"plots/{key}", [figure])


def log_tables(logger: WandbLogger, tables: Mapping[str, Rows]) -> None:
    """Log each table that has rows."""
    for key, rows in tables.items():
        if headings := list(dict.fromkeys(heading for row in rows for heading in row)):
            columns = [_of_one_type([row.get(heading) for row in rows]) for heading in headings]
            logger.log_table(key, columns=headings, data=[list(row) for row in zip(*columns, strict=True)])


def log_weights(logger: WandbLogger, name: str, weights: Weights, with_signal: bool) -> None:
    """Log the weights as one artifact, whose metadata names the entries that were left out."""
    import wandb

    if logger.experiment.disabled:
        return
    left_out = [] if with_signal else sorted(weights.signal_keys)
    name = re.sub(r"[^\w.-]", "-", name, flags=re.ASCII)[:100] + "-weights"
    artifact = wandb.Artifact(name, "model", metadata={"left_out": left_out})
    for path in weights.paths:
        if left_out:  # the copy is kept with the log, which may be synced much later
            state = torch.load(path, weights_only=True)
            path = Path(logger.experiment.dir).parent / path.name
            torch.save({key: value for key, value in state.items() if key not in left_out}, path)
        artifact.add_file(str(path), policy="immutable")
    logger.experiment.log_artifact(artifact)


def _of_one_type(column: list[Any]) -> list[Any]:
    """Return the column, as text if it mixes types or holds lists, since W&B refuses those."""
    kinds = {float if type(cell) is int else type(cell) for cell in column if cell is not None}
    return column if len(kinds) < 2 and list not in kinds else [None if cell is None else str(cell) for cell in column]
