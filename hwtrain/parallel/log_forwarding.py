"""Logging from a pool's other processes to the one log that the first process holds."""

from argparse import Namespace
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

from lightning.pytorch.loggers import Logger

from hwtrain.parallel.pool import tell


class LoggerCall(NamedTuple):
    """A call of one of a logger's methods, which `path` names, such as ("experiment", "log")."""

    path: tuple[str, ...]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def make(self, logger: Logger) -> None:
        """Make the call on the real logger."""
        method: Any = reduce(getattr, self.path, logger)
        method(*self.arguments, **self.options)


class _Method:
    def __init__(self, *path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> "_Method":
        if name.startswith("_"):
            raise AttributeError(name)
        return _Method(*self._path, name)

    def __call__(self, *arguments: Any, **options: Any) -> None:
        tell(LoggerCall(self._path, arguments, options))


class Relay(Logger):
    """A logger that tells the pool of each call. A model may also call its `experiment`, but gets nothing back."""

    name, version = "relay", 0

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """Pass the metrics on."""
        _Method("log_metrics")(dict(metrics), step)

    def log_hyperparams(self, params: dict[str, Any] | Namespace, *arguments: Any, **options: Any) -> None:
        """Pass on any settings that the model saved."""
        if params:
            _Method("log_hyperparams")(params, *arguments, **options)

    def save(self) -> None:
        """Have the log written to disk."""
        _Method("save")()

    def __getattr__(self, name: str) -> _Method:
        if name != "experiment" and not name.startswith("log_"):
            raise AttributeError(name)
        return _Method(name)
