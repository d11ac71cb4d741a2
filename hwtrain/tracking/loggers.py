"""Logging a job to W&B, or to any other Lightning logger."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger
from lightning.pytorch.utilities import rank_zero_only
from matplotlib.figure import Figure

from hwtrain.config.access import Config, build, locate, section
from hwtrain.errors import check_keys
from hwtrain.tracking import wandb_media, wandb_runs
from hwtrain.tracking.wandb_media import Rows, Weights
from hwtrain.utils.attributes import with_attribute


def check_logger(config: Config) -> None:
    """Require `logger` settings that the logger knows."""
    settings = section(config, "logger")
    kind = locate("logger", settings.get("_target_"))
    if kind is WandbLogger:
        wandb_runs.check_settings(settings)
    else:
        check_keys("logger", settings, ["_target_", *inspect.signature(kind).parameters])


@dataclass(frozen=True)
class Tracker:
    """One job's log. The results are saved to disk before they are logged, so a failure to log is only a warning."""

    logger: Logger
    name: str
    uploads_signal: bool

    def as_parent(self) -> wandb_runs.ParentRun:
        """Return the run name and group that this job's child jobs need for their own W&B runs."""
        run = self.logger.experiment if isinstance(self.logger, WandbLogger) else wandb_runs.ParentRun(self.name, None)
        return wandb_runs.ParentRun(run.name, run.group)

    def report(
        self,
        summary: Mapping[str, float],
        figures: Mapping[str, Figure],
        *,
        tables: Mapping[str, Rows] | None = None,
        weights: Weights | None = None,
    ) -> None:
        """Log the summary. W&B gets the figures, the tables and the weights too."""
        try:
            self.logger.log_metrics(dict(summary))
            if isinstance(self.logger, WandbLogger):
                wandb_media.log_figures(self.logger, figures, self.uploads_signal)
                wandb_media.log_tables(self.logger, tables or {})
                if weights is not None:
                    wandb_media.log_weights(self.logger, self.name, weights, self.uploads_signal)
        except Exception as error:
            print(f"hwtrain: the results are saved, but could not be logged: {error}", file=sys.stderr)


@contextmanager
def tracking(
    config: Config,
    folder: Path,
    command: str,
    synthetic: bool,
    *,
    has_children: bool = False,
    parent: wandb_runs.ParentRun | None = None,
) -> Iterator[Tracker]:
    """Open a job's logger in its folder, and close it however the job ends.

    Set `has_children` for a job that runs child jobs. Each child passes it as `parent`, and W&B puts them in one group.
    """
    settings, succeeded, warn_on_failure = section(config, "logger"), False, _WarnOnFailure()
    kind = locate("logger", settings["_target_"])
    # Lightning logs only at rank 0, and takes the rank from SLURM_PROCID even for a Slurm task that is its own job.
    with with_attribute(rank_zero_only, "rank", 0):
        if kind is WandbLogger:
            job = wandb_runs.Job(str(config["name"]), command, folder, synthetic, has_children)
            logger: Logger = wandb_runs.start(settings, job, parent)
        else:
            defaults = {"save_dir": str(folder)} if "save_dir" in inspect.signature(kind).parameters else {}
            if kind is CSVLogger:
                defaults["name"] = "csv"
            logger = build(config, "logger", **(defaults | settings))
        for method in ("log_hyperparams", "log_metrics", "save", "finalize"):  # Lightning calls these too
            setattr(logger, method, warn_on_failure(getattr(logger, method)))
        try:
            logger.log_hyperparams(config)
            yield Tracker(logger, str(config["name"]), settings.get("upload_signal", False))
            succeeded = True
        finally:
            logger.finalize("success" if succeeded else "failed")
            if isinstance(logger, WandbLogger):
                warn_on_failure(wandb_runs.finish)(logger, folder, succeeded)


class _WarnOnFailure:
    """A decorator that catches exceptions, and prints a warning for the first one only."""

    warned = False

    def __call__(self, call: Callable[..., Any]) -> Callable[..., None]:
        def wrapped(*arguments: Any, **options: Any) -> None:
            try:
                call(*arguments, **options)
            except Exception as error:
                if not self.warned:
                    print(f"hwtrain: the log failed, and the work goes on without it: {error}", file=sys.stderr)
                self.warned = True

        return wrapped
