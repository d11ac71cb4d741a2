"""Limits on what a few characters of settings can expand to: the jobs of a sweep, and the values of interpolations."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hydra.core.override_parser.types import ChoiceSweep, Glob, Override, RangeSweep
from omegaconf import Container

from hwtrain.config.yaml_files import check_yaml
from hwtrain.errors import UserError
from hwtrain.utils import limits
from hwtrain.utils.attributes import with_attribute


def check_sweep_size(overrides: Sequence[Override]) -> None:
    """Raise a `UserError` if the overrides give no job or too many. They are counted without being listed."""
    counts = [(override.key_or_group, _count(override)) for override in overrides]
    if empty := [key for key, count in counts if not count > 0]:
        raise UserError(f"the sweep of {empty[0]} has no values. Check its start, its end and its step.")
    name, jobs = f"the sweep of {', '.join(key for key, count in counts if count > 1)}", 1.0
    for _, count in counts:
        jobs *= math.ceil(min(count, limits.SWEEP_JOBS + 1))
    limits.check_limit(name, jobs, limits.SWEEP_JOBS, "jobs", "Sweep fewer values, or use hwtrain search")


def _count(override: Override) -> float:
    """Return the number of values that an override gives its key. For a range it still has to be rounded up."""
    match override.value():
        case ChoiceSweep() as sweep:
            return len(sweep.list)
        case RangeSweep(start=start, stop=stop, step=step) if start is not None and stop is not None:
            try:
                return (stop - start) / step if step else 0
            except OverflowError:
                return math.inf
        case Glob():
            raise UserError(f"{override.key_or_group}=glob(...) is not supported. List the names, as in A,B.")
    return 1


@contextmanager
def limited_interpolation() -> Iterator[None]:
    """Raise a `UserError` once the block has followed too many interpolations, or they have given too much text.

    Ten keys that each use the one before ten times would take days. OmegaConf has no limit and no hook for one, so the
    two methods by which it looks up a key and calls a resolver are replaced inside the block.
    """
    followed, characters, refusals = 0, 0, list[UserError]()

    def counting(resolve: Callable[..., Any]) -> Callable[..., Any]:
        def counted(container: Container, **arguments: Any) -> Any:
            nonlocal followed, characters
            name = f"the expansion of ${{{arguments.get('inter_key') or arguments['inter_type']}}}"
            remedy = "Write the values out, or let fewer of them refer to each other"
            try:
                limits.check_limit(name, followed := followed + 1, limits.INTERPOLATIONS, "interpolations", remedy)
                if arguments.get("inter_type") == "oc.create":  # which reads a text as YAML, with its aliases
                    check_yaml("".join(text for text in arguments["inter_args"] if isinstance(text, str)), name)
                characters += len(str(value := resolve(container, **arguments)))
                limits.check_limit(name, characters, limits.SETTINGS_BYTES, "characters", remedy)
            except UserError as error:
                refusals.append(error)
                raise
            return value

        return counted

    with (
        with_attribute(Container, "_resolve_node_interpolation", counting(Container._resolve_node_interpolation)),
        with_attribute(Container, "_evaluate_custom_resolver", counting(Container._evaluate_custom_resolver)),
    ):
        try:
            yield
        finally:  # OmegaConf wraps the error in its own, or takes a default value in its place
            if refusals:
                raise refusals[0]
