"""Support for gradient checkpointing, which calls a layer a second time during the backward pass.

The second call must see the same chip, converter ranges and read noise as the first, so each call is recorded. Finding
the record needs private parts of torch's autograd, and `_private` is the one place that looks them up.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import torch
from torch import Tensor

from hwtrain.chips import Chip
from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.crossbar.ops.quantise.converters import Range
from hwtrain.errors import UserError

_RECORDED_CALLS = 1024  # per layer


@dataclass(eq=False)
class WriteRecord:
    """What is needed to program a chip again with the same result."""

    chip: Chip
    bias_drives: dict[str, Tensor | None]  # the input of each layer's bias row
    random_before: Tensor | None  # torch's random state, if programming draws from it
    random_after: Tensor


class CallRecord(NamedTuple):
    """What is needed to repeat one call of a layer."""

    random_key: int
    sequence: int  # autograd's operation counter when the call began
    write: WriteRecord
    programmed_here: bool  # whether this call programmed the chip
    had_gradients: bool
    read_count: ReadCount | None  # as it was before the call
    ranges: tuple[Range, ...] = ()  # of the DAC and the ADC


class _Identified(Protocol):
    @property
    def random_key(self) -> int: ...
    @property
    def sequence(self) -> int: ...
    @property
    def had_gradients(self) -> bool: ...


Call = TypeVar("Call", bound=_Identified)


class CallHistory(Generic[Call]):
    """The latest calls of each layer. A checkpoint restores torch's random state, which identifies the call."""

    def __init__(self) -> None:
        self._by_layer: dict[str, deque[Call]] = {}

    def add(self, layer: str, call: Call) -> None:
        """Record a call."""
        self._by_layer.setdefault(layer, deque(maxlen=_RECORDED_CALLS)).append(call)

    def repeated(self, layer: str) -> Call | None:
        """Return the call that is being repeated, or None outside a backward pass."""
        if not (calls := self._by_layer.get(layer)) or (node := _private(torch, "_C._current_autograd_node")()) is None:
            return None
        key, sequence = random_key(), _private(node, "_sequence_nr")()
        matches = [call for call in calls if call.random_key == key] or list(calls)
        earlier = [call for call in matches if call.sequence <= sequence + (not call.had_gradients)]
        return earlier[-1] if earlier else matches[0]


def random_key() -> int:
    """Return a hash of the CPU's random state."""
    return hash(torch.get_rng_state().numpy().tobytes())


def sequence_number() -> int:
    """Return the number that autograd will give its next operation."""
    return int(_private(torch, "_C._autograd._get_sequence_nr")())


def may_be_repeated(is_training: bool) -> bool:
    """Return whether this code may be running inside a checkpoint. A reentrant one runs it without gradients."""
    return _is_in_checkpoint() is not False if torch.is_grad_enabled() else is_training


@contextmanager
def outside_checkpoints(always: bool = False) -> Iterator[None]:
    """Hide the tensors that the block saves for autograd from a checkpoint, which expects a repeat to save the same."""
    if not (always or _is_in_checkpoint()):
        yield
        return
    with torch.autograd.graph.saved_tensors_hooks(Tensor.detach, lambda tensor: tensor):
        yield


def _is_in_checkpoint() -> bool | None:
    """Return whether a non-reentrant checkpoint is active, or None if this version of torch cannot say."""
    if (top_hooks := _private(torch, "_C._autograd._top_saved_tensors_default_hooks", required=False)) is None:
        return None
    return (hooks := top_hooks(False)) is not None and "checkpoint" in getattr(hooks[0], "__module__", "")


def _private(owner: Any, name: str, required: bool = True) -> Any:
    """Return one of torch's private functions, or None if it is missing and not required."""
    try:
        return attrgetter(name)(owner)
    except AttributeError:
        if not required:
            return None
        raise UserError(
            f"torch {torch.__version__} lacks {name}, which crossbar layers need for training. Install torch 2.13."
        ) from None
