"""Logging a job to W&B, or to any other Lightning logger."""

import inspect
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger
from matplotlib.figure import Figure

from hwtrain.errors import UserError, check_flag, check_keys
from hwtrain.runs.config import Config, build, locate, section


def check_logger(config: Config) -> None:
    settings = section(config, "logger")
    kind = locate("logger", settings.get("_target_"))
    known = ["_target_", *inspect.signature(kind).parameters]
    if kind is WandbLogger:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # crash reports would use the network
        import wandb

        known += inspect.signature(wandb.init).parameters
        check_flag("logger.offline", settings.get("offline", False))
        if not isinstance(settings.get("tags") or [], list):
            raise UserError(f"logger.tags={settings['tags']!r} is not valid: give a list, in brackets.")
    check_keys("logger", settings, known)


class Tracker:
    """One job's log. Its results are on disk first, so a failure to log them only warns."""

    def __init__(self, logger: Logger, name: str) -> None:
        self.logger, self.name = logger, name

    def report(
        self,
        summary: Mapping[str, float],
        figures: Mapping[str, Figure],
        *,
        weights: Sequence[Path] = (),
        table: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        try:
            self.logger.log_metrics(dict(summary))
            if isinstance(self.logger, WandbLogger):
                self._report_media(self.logger, figures, weights, table)
        except Exception as error:
            print(f"hwtrain: the results are saved, but could not be logged: {error}", file=sys.stderr)

    def _report_media(
        self,
        logger: WandbLogger,
        figures: Mapping[str, Figure],
        weights: Sequence[Path],
        table: Sequence[Mapping[str, Any]],
    ) -> None:
        import wandb

        for key, figure in figures.items():
            logger.log_image(f"plots/{key}", [figure])
        if table:
            columns = [_of_one_type([row[heading] for row in table]) for heading in table[0]]
            logger.log_table("ablation", columns=list(table[0]), data=[list(row) for row in zip(*columns, strict=True)])
        if weights:
            artifact = wandb.Artifact(re.sub(r"[^\w.-]", "-", self.name, flags=re.ASCII)[:100] + "-weights", "model")
            for path in weights:
                artifact.add_file(str(path), policy="immutable")
            logger.experiment.log_artifact(artifact)


@contextmanager
def tracking(config: Config, folder: Path, command: str, synthetic: bool) -> Iterator[Tracker]:
    """Open a job's logger in its folder, and close it however the job ends."""
    name = str(config["name"])
    logger = _open(config, folder, name, command, synthetic)
    succeeded, warned = False, False

    def forgiving(call: Callable[..., Any]) -> Callable[..., None]:
        def forgiven(*arguments: Any, **options: Any) -> None:
            nonlocal warned
            try:
                call(*arguments, **options)
            except Exception as error:
                if not warned:
                    print(f"hwtrain: the log failed, and the work goes on without it: {error}", file=sys.stderr)
                warned = True

        return forgiven

    for method in ("log_hyperparams", "log_metrics", "save", "finalize"):  # Lightning calls these too
        setattr(logger, method, forgiving(getattr(logger, method)))
    try:
        logger.log_hyperparams(config)
        yield Tracker(logger, name)
        succeeded = True
    finally:
        logger.finalize("success" if succeeded else "failed")
        if isinstance(logger, WandbLogger):
            forgiving(logger.experiment.finish)(exit_code=0 if succeeded else 1)


def _open(config: Config, folder: Path, name: str, command: str, synthetic: bool) -> Logger:
    settings = section(config, "logger")
    kind = locate("logger", settings["_target_"])
    defaults: dict[str, Any] = {"save_dir": str(folder)} if "save_dir" in inspect.signature(kind).parameters else {}
    if kind is CSVLogger:
        defaults["name"] = "csv"
    if kind is not WandbLogger:
        logger: Logger = build(config, "logger", **(defaults | settings))
        return logger

    import wandb

    offline = settings.get("offline", False)
    quiet = {"console": "off", "silent": offline, "x_disable_stats": offline}
    defaults |= {"name": name, "job_type": command}
    options = defaults | settings | {"settings": quiet | (settings.get("settings") or {})}
    options["tags"] = [*map(str, settings.get("tags") or []), *["synthetic"] * synthetic]
    try:
        opened: WandbLogger = build(config, "logger", **options)
        opened._wandb_init.pop("anonymous", None)  # Lightning always passes it, and W&B warns that it is obsolete
        _ = opened.experiment  # starts the run
    except (wandb.Error, ValueError) as error:
        cause = str(error).strip().splitlines()[0]
        raise UserError(f"W&B did not start: {cause}\nCheck the logger settings, or use logger=csv.") from error
    return opened


def _of_one_type(column: list[Any]) -> list[Any]:
    """W&B refuses a column that mixes numbers, flags and text."""
    kinds = {float if type(cell) is int else type(cell) for cell in column if cell is not None}
    return column if len(kinds) < 2 else [None if cell is None else str(cell) for cell in column]
