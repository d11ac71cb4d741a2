"""Running a model on chosen chips."""

import copy
import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, as_chip, as_chips, derive_seed, seeded
from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.mapping.programming import Programmed
from hwtrain.crossbar.nn.array import Array, LoadedChip, TunedChip
from hwtrain.crossbar.nn.calling import (
    Arguments,
    Model,
    arguments_of,
    copied,
    evaluating,
    keeping_state,
    tensors_in,
)
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.outline import names_in
from hwtrain.crossbar.nn.outputs import ByChip, Output, check_batch_first, joined
from hwtrain.crossbar.nn.parts import arrays_of, in_mode, parts_of
from hwtrain.crossbar.nn.physical import choosing
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.errors import check_integer

_CELLS_AT_ONCE = 1 << 18  # chips are programmed in groups of about this many cells


@contextmanager
def on_chip(model: nn.Module, chip: Chip | int) -> Iterator[None]:
    """Run every physical layer of a model on one chip inside a `with` block, in training mode too.

    A layer whose call gives it a chip stays on that one.

    Args:
        model: Any model with converted layers or other physical layers, such as a `SpikingLayer`.
        chip: The chip, or the number k of `Chip(k)`.
    """
    with in_mode(model, chip=as_chip(chip)):
        yield


def run_on_chips(model: nn.Module, x: Any, chips: int | Sequence[Chip | int], *, batch_size: int | None = None) -> Any:
    """Return a model's output on each of several chips, in evaluation mode. All its physical layers run on them.

    Gradients flow unless the call is under `torch.no_grad`. Each chip is programmed once for all of x. Every chip
    and batch starts from the model's present state, which is left as it is. Read noise is seeded by the chip and by
    the first input, so the same call gives the same result, and a call on other inputs has other noise.

    Args:
        model: Any model with converted layers or other physical layers, such as a `SpikingLayer`.
        x: The model's input as (batch, ...): a tensor, a tuple of positional arguments or a dict of named ones.
        chips: A number n for chips 0 to n - 1, or a sequence of chips or of their numbers.
        batch_size: The most inputs that go through a chip at once. None is all of x.

    Returns:
        The model's outputs in their own containers and objects, with each tensor as (chips, batch, ...).

    Raises:
        UserError: If an output cannot be stacked over the chips, or joined over the batches.
    """
    check_integer("batch_size", batch_size, 1, or_none=True)
    is_noisy = any(array.hardware.read_noise for array in parts_of(model)[0])
    return OnChips(model, chips, batch_size, _checksum(x) if is_noisy else 0)(x)


class OnChips:
    """`run_on_chips` for inputs that come in chunks. Each chip's read noise continues from chunk to chunk."""

    def __init__(
        self, model: nn.Module, chips: int | Sequence[Chip | int], batch_size: int | None = None, stream: int = 0
    ) -> None:
        self._model, self._chips, self._batch_size = model, as_chips(chips), batch_size
        check_integer("the number of chips", len(self._chips), 1)
        self._arrays, self._choosers = parts_of(model)
        self._read_counts = [[_read_counts(array, chip, stream) for array in self._arrays] for chip in self._chips]
        self._has_checked_axes = False

    def __call__(self, x: Any) -> Any:
        """Return the model's outputs for the next chunk, with each tensor as (chips, batch, ...)."""
        model, chips, arrays, outputs = self._model, self._chips, self._arrays, ByChip(len(self._chips))
        arguments = arguments_of(model, x)
        batches = arguments.split(self._batch_size)
        counts = [batch.size for batch in batches]
        with evaluating(model), keeping_state(model, (Wrapper,)) as restore:
            for array in arrays:
                array.dry_run(model, *batches[0])
            cells = sum(math.prod(array.programmer.layout.shape) for array in arrays)
            at_once = max(1, _CELLS_AT_ONCE // max(cells, 1))
            for first in range(0, len(chips), at_once):
                group, indices = chips[first : first + at_once], range(len(chips))[first : first + at_once]
                for index, *loaded in zip(indices, *(array.load(group) for array in arrays), strict=True):
                    parts = self._on_one_chip(index, loaded, batches, restore)
                    outputs.add(index, joined(parts, counts))
                    if len(counts) > 1 and counts[0] == counts[-1] and not self._has_checked_axes:
                        self._check_axes(arguments, parts[0], counts[0])
                        restore()
        return outputs.result()

    def _on_one_chip(
        self, index: int, loaded: Sequence[LoadedChip], batches: list[Arguments], restore: Callable[[], None]
    ) -> list[Output]:
        chip, parts = self._chips[index], []
        with ExitStack() as pins, seeded(chip.stream_seed("read"), batches[0].device):  # for dropout and the like
            pins.enter_context(choosing(self._choosers, chip))
            for array, loaded_chip, counts in zip(self._arrays, loaded, self._read_counts[index], strict=True):
                pins.enter_context(array.pinned(loaded_chip, read_counts=counts))
            for batch in batches:
                parts.append(Output.of(batch.to(self._model)))
                restore()
        return parts

    def _check_axes(self, arguments: Arguments, output: Output, size: int) -> None:
        """Run a batch of another size digitally, since equal ones cannot show which axis of an output is the batch."""
        self._has_checked_axes = True
        other = arguments.first(3 if size == 2 else 2)  # not 1, whose axis a model may squeeze out
        try:
            with in_mode(self._model, bypassed=True), seeded(0, other.device), torch.no_grad():
                other_output = Output.of(other.to(self._model))
        except Exception:  # the model takes batches of one size only
            return
        check_batch_first(output, size, other_output, other.size)


def programmed(model: nn.Module, chip: Chip) -> Programmed:
    """Return the chip with the model's present weights on it."""
    with evaluating(model), torch.no_grad():
        return array_of(model).load([chip])[0].programmed


def layer_errors(model: nn.Module, x: Any) -> dict[str, float]:
    """Return each crossbar layer's relative error, to show where a converted model loses accuracy.

    The error is |crossbar - digital| / |digital| in the Euclidean norm of the layer's output. Both forms get the
    digital model's input to that layer, so errors do not add up along the model. The chip is the one of evaluation
    mode, unless `on_chip` chooses another.

    Args:
        model: A model that `convert` returned.
        x: A batch of the model's input.

    Returns:
        The errors, by the layers' names.
    """
    arrays, modules = arrays_of(model), names_in(model)
    names = {layer: modules[layer] for array in arrays for layer in array.layers if layer in modules}
    calls: list[tuple[CrossbarLayer, Any, Tensor]] = []

    def record(layer: CrossbarLayer, args: tuple[Any, ...], kwargs: dict[str, Any], output: Any) -> None:
        layer_input = args[0] if args else kwargs["input"]
        # Copies, since an activation may work in place.
        calls.append((layer, copy.deepcopy(layer_input), layer.source.values(output).clone()))

    sums: dict[str, Tensor] = {}
    with evaluating(model), torch.no_grad():
        with ExitStack() as hooks, in_mode(model, bypassed=True), keeping_state(model, (Wrapper,)):
            for layer in names:
                hooks.enter_context(layer.register_forward_hook(record, with_kwargs=True))
            arguments_of(model, x).to(model)
        for layer, layer_input, original in calls:
            error = layer.source.values(layer(layer_input)) - original
            squares = torch.stack([error, original]).double().square().flatten(1).sum(dim=1)
            sums[names[layer]] = sums.get(names[layer], 0) + squares
    return {name: float((error / size).sqrt()) if error else 0.0 for name, (error, size) in sums.items()}


def finetune(
    model: Model,
    chip: Chip | int,
    batches: Iterable[tuple[Any, Any]],
    loss: Callable[[Any, Any], Tensor] = nn.functional.cross_entropy,
    *,
    learning_rate: float = 3e-4,
) -> Model:
    """Return a copy of a converted model that is retrained for one chip.

    The chip's faults and placement stay fixed. Its write errors cannot be known before the last programming, so each
    step draws new ones.

    Args:
        model: A model that `convert` returned, with its ranges set. It is left as it is.
        chip: The chip, or the number k of `Chip(k)`.
        batches: The training data as (inputs, targets). Each batch makes one Adam step.
        loss: The function of (outputs, targets) to minimise.
        learning_rate: Adam's learning rate.

    Returns:
        The copy in evaluation mode, where it runs on that chip.
    """
    tuned, chip = copied(model).eval(), as_chip(chip)
    with torch.no_grad():
        for array in arrays_of(tuned):
            for layer in array.layers:
                layer.dac.forget_evaluation()
                layer.adc.forget_evaluation()
            array.tuned = TunedChip(chip, array.load([chip])[0].programmed.cells)
    optimiser = torch.optim.Adam(tuned.parameters(), lr=learning_rate)
    with in_mode(tuned, chip=chip, rewrites=True), torch.enable_grad():
        for inputs, targets in batches:
            with keeping_state(tuned, (Wrapper,)):
                loss(arguments_of(tuned, inputs).to(tuned), targets).backward()
            optimiser.step()
            optimiser.zero_grad()
    return tuned


def _read_counts(array: Array, chip: Chip, stream: int) -> dict[str, ReadCount] | None:
    if not array.hardware.read_noise:
        return None
    seed = derive_seed(chip.stream_seed("read"), stream, array.part)
    return {layer.name: ReadCount(derive_seed(seed, number)) for number, layer in enumerate(array.outline.placed)}


def _checksum(x: Any) -> int:
    """Return a checksum of the first input. It seeds the read noise, so that each batch of a loop has other noise."""
    checksum = 0
    for tensor in tensors_in(x):
        if not tensor.is_meta:
            first = torch.atleast_1d(tensor.detach())[:1].cpu().to_dense()
            checksum = zlib.crc32(first.to(torch.complex64).resolve_conj().numpy().tobytes(), checksum)
    return checksum
