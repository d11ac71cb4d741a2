"""Logging from a pool's workers: their calls are forwarded to the real logger in the main process."""

from argparse import Namespace
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

from lightning.pytorch.loggers import Logger

from hwtrain.parallel.pool import send_message


class LoggerCall(NamedTuple):
    """A call of one of a logger's methods, which `path` names, such as ("experiment", "log")."""

    path: tuple[str, ...]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def make(self, logger: Logger) -> None:
        """Make the call on the real logger."""
        method: Any = reduce(getattr, self.path, logger)
        method(*self.arguments, **self.options)


class _ForwardedMethod:
    """An attribute of the real logger. Calling it sends a `LoggerCall` to the main process."""

    def __init__(self, *path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> "_ForwardedMethod":
        if name.startswith("_"):
            raise AttributeError(name)
        return _ForwardedMethod(*self._path, name)

    def __call__(self, *arguments: Any, **options: Any) -> None:
        send_message(LoggerCall(self._path, arguments, options))


class ForwardingLogger(Logger):
    """A logger that forwards each call. A model may also call methods of `experiment`, but they return None."""

    name, version = "forwarding", 0

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        _ForwardedMethod("log_metrics")(dict(metrics), step)

    def log_hyperparams(self, params: dict[str, Any] | Namespace, *arguments: Any, **options: Any) -> None:
        if params:
            _ForwardedMethod("log_hyperparams")(params, *arguments, **options)

    def save(self) -> None:
        _ForwardedMethod("save")()

    def __getattr__(self, name: str) -> _ForwardedMethod:
        if name != "experiment" and not name.startswith("log_"):
            raise AttributeError(name)
        return _ForwardedMethod(name)
