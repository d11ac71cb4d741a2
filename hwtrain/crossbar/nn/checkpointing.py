"""What a layer must know again when gradient checkpointing repeats its call during the backward pass."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hwtrain.chips import Chip
from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.crossbar.ops.quantise.converters import Range

_REMEMBERED_CALLS = 1024  # of each layer


@dataclass(eq=False)
class Writing:
    """One programming of a chip, in enough detail to repeat it."""

    chip: Chip
    drives: dict[str, Tensor | None]  # of each layer's bias row
    random_before: Tensor | None = None
    random_after: Tensor | None = None


class Call(NamedTuple):
    """A layer's call inside a checkpoint."""

    random_key: int
    sequence: int  # autograd's count of its operations
    writing: Writing
    programmed_here: bool
    had_gradients: bool
    read_count: ReadCount | None  # as it was before the call
    ranges: tuple[Range, ...] = ()


class Calls:
    """The latest calls of each layer. A checkpoint restores torch's random state, which tells them apart."""

    def __init__(self) -> None:
        self._by_layer: dict[str, deque[Call]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Calls, ()  # a copy has no backward pass to come

    def add(self, layer: str, call: Call) -> None:
        """Remember a call."""
        self._by_layer.setdefault(layer, deque(maxlen=_REMEMBERED_CALLS)).append(call)

    def repeated(self, layer: str) -> Call | None:
        """Return the call that is being repeated, or None outside a backward pass."""
        if (node := torch._C._current_autograd_node()) is None or not (calls := self._by_layer.get(layer)):
            return None
        key = random_key()
        matches = [call for call in calls if call.random_key == key] or list(calls)
        earlier = [call for call in matches if call.sequence <= node._sequence_nr() + (not call.had_gradients)]
        return earlier[-1] if earlier else matches[0]


def random_key() -> int:
    """Return a digest of the CPU's random state."""
    return hash(torch.get_rng_state().numpy().tobytes())


def may_be_repeated(is_training: bool) -> bool:
    """Return whether this code may run inside a checkpoint. A reentrant one runs it without gradients."""
    return _is_in_checkpoint() is not False if torch.is_grad_enabled() else is_training


@contextmanager
def outside_checkpoints(always: bool = False) -> Iterator[None]:
    """Keep what the block saves for autograd from a checkpoint, which expects each repeat to save the same."""
    if not (always or _is_in_checkpoint()):
        yield
        return
    with torch.autograd.graph.saved_tensors_hooks(Tensor.detach, lambda tensor: tensor):
        yield


def _is_in_checkpoint() -> bool | None:
    """None where torch is too old to tell."""
    if (top_hooks := getattr(torch._C._autograd, "_top_saved_tensors_default_hooks", None)) is None:
        return None
    return (hooks := top_hooks(False)) is not None and "checkpoint" in getattr(hooks[0], "__module__", "")
