"""Channels that a recording marks as bad. They are flat in that recording, so what they hold has no effect."""

import copy
from collections.abc import Callable, Sequence

from hwtrain.recordings.channels import Derivation, derive
from hwtrain.recordings.source import Channel, Source

_BAD = ("marked bad", "marked as bad", "no valid range", "no valid gain")


def is_bad(channel: Channel) -> bool:
    """Return whether a file says that a channel is faulty, as opposed to being another kind of signal."""
    return channel.unfit in _BAD


def without_bad_marks(source: Source) -> Source:
    """Return a view of a file in which no channel is marked as bad, to ask which channels it has."""
    return without_marks(source, is_bad) if any(map(is_bad, source.channels)) else source


def without_marks(source: Source, is_cleared: Callable[[Channel], bool] = lambda channel: True) -> Source:
    """Return a view of a file in which these channels, or all, have no reason for being unfit."""
    view = copy.copy(source)
    view.channels = [channel._replace(unfit="") if is_cleared(channel) else channel for channel in source.channels]
    return view


def avoiding_bad(source: Source, names: Sequence[str], derivations: Sequence[Derivation]) -> list[Derivation]:
    """Return the derivations, where one that needs a bad channel is built from good ones instead, or else is flat."""

    def is_good(derivation: Derivation) -> bool:
        return not any(is_bad(source.channels[index]) for index, _ in derivation)

    if all(map(is_good, derivations)):
        return list(derivations)
    return [
        derivation if is_good(derivation) else other if other and len(other) > 1 and is_good(other) else ()
        for derivation, other in zip(derivations, derive(source, names), strict=True)
    ]
