"""Running a converted model on chosen chips."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from brevitas.quant_tensor import QuantTensor
from torch import Tensor, nn

from hwtrain.chips import Chip, seeded
from hwtrain.crossbar.array import evaluating
from hwtrain.crossbar.conversion import Model, array_of
from hwtrain.crossbar.layers import CrossbarLayer
from hwtrain.crossbar.programming import Programmed
from hwtrain.errors import UserError, check_integer

_CELLS_AT_ONCE = 1 << 18  # chips are programmed in groups of about this many cells


def calibrate(model: nn.Module, inputs: Tensor | Iterable[Tensor]) -> None:
    """Set every converter's range from training inputs, one batch or several. Each batch gets its own training chip."""
    array = array_of(model)
    batches = iter([inputs] if isinstance(inputs, Tensor) else inputs)
    converters = [converter for layer in array.layers for converter in (layer.dac, layer.adc)]
    index = -1
    try:
        for index, batch in enumerate(batches):
            if not isinstance(batch, Tensor):
                raise UserError(f"calibrate got a {type(batch).__name__}: give each batch's inputs alone, as a tensor.")
            if index == 0:
                for converter in converters:
                    converter.forget()
                    converter.calibrating = True
            chip = Chip(index, for_training=True)
            with evaluating(model), torch.no_grad(), on_chip(model, chip), seeded(index, batch.device):
                model(batch)
    finally:
        for converter in converters:
            converter.calibrating = False
    if index < 0:
        raise UserError("calibrate got no inputs: give it at least one batch of training data.")


@contextmanager
def on_chip(model: nn.Module, chip: Chip | int) -> Iterator[None]:
    """Run on this chip inside the block, in training mode too."""
    with array_of(model).having(pinned_chip=_as_chip(chip)):
        yield


def run_on_chips(
    model: nn.Module, x: Tensor, chips: int | Sequence[Chip | int], *, batch_size: int | None = None
) -> Tensor:
    """The model's output on each chip, as (chips, batch, ...), in evaluation mode. A number n means chips 0 to n - 1.

    Gradients flow unless the call is under `torch.no_grad`. Each chip is programmed once for all of x, which goes
    through it in batches of `batch_size`.
    """
    if not isinstance(chips, Sequence):
        check_integer("chips", chips, 1)
        chips = range(chips)
    drawn = [_as_chip(chip) for chip in chips]
    check_integer("the number of chips", len(chips), 1)
    check_integer("batch_size", batch_size, 1, or_none=True)
    array = array_of(model)
    batches = x.split(batch_size) if batch_size else (x,)
    outputs = None
    with evaluating(model):
        array.survey(model, batches[:1], {})
        at_once = max(1, _CELLS_AT_ONCE // math.prod(array.programmer.layout.shape))
        for first in range(0, len(chips), at_once):
            for index, loaded in enumerate(array.load(drawn[first : first + at_once]), first):
                with array.having(pinned_load=loaded), seeded(drawn[index].stream_seed("read"), x.device):
                    output = torch.cat([_as_tensor(model(batch)) for batch in batches])
                # One allocation: small results kept between large temporaries would fragment the heap.
                if outputs is None:
                    outputs = output.new_empty(len(chips), *output.shape)
                outputs[index] = output
    assert outputs is not None
    return outputs


def programmed(model: nn.Module, chip: Chip) -> Programmed:
    """The chip with the model's present weights on it."""
    with evaluating(model), torch.no_grad():
        return array_of(model).load([chip])[0].programmed


def layer_errors(model: nn.Module, x: Tensor) -> dict[str, float]:
    """For each crossbar layer, |crossbar - original| / |original| of its output, both given the original's input."""
    array = array_of(model)
    calls: list[tuple[CrossbarLayer, Any, Tensor]] = []

    def record(layer: CrossbarLayer, args: tuple[Any, ...], kwargs: dict[str, Any], output: Any) -> None:
        given = args[0] if args else kwargs["input"]
        # Copies, since an activation may work in place.
        calls.append((layer, copy.deepcopy(given), layer.source.values(output).clone()))

    hooks = [layer.register_forward_hook(record, with_kwargs=True) for layer in array.layers]
    sums: dict[str, Tensor] = {}
    with evaluating(model), torch.no_grad():
        try:
            with array.having(bypassed=True):
                model(x)
        finally:
            for hook in hooks:
                hook.remove()
        for layer, given, original in calls:
            error = layer.source.values(layer(given)) - original
            squares = torch.stack([error, original]).double().square().flatten(1).sum(dim=1)
            sums[layer.name] = sums.get(layer.name, 0) + squares
    return {name: float((error / size).sqrt()) if error else 0.0 for name, (error, size) in sums.items()}


def finetune(
    model: Model,
    chip: Chip | int,
    batches: Iterable[tuple[Tensor, Tensor]],
    loss: Callable[[Tensor, Tensor], Tensor] = nn.functional.cross_entropy,
    *,
    learning_rate: float = 3e-4,
) -> Model:
    """A copy of the model retrained for one chip, with one Adam step per (inputs, targets) batch of training data.

    The chip's faults and placement stay fixed. Its write errors cannot be known before the last programming, so each
    step draws new ones. The copy is in evaluation mode, where it runs on that chip.
    """
    tuned, chip = copy.deepcopy(model).eval(), _as_chip(chip)
    array = array_of(tuned)
    array.tuned = chip, programmed(tuned, chip).cells
    optimiser = torch.optim.Adam(tuned.parameters(), lr=learning_rate)
    with array.having(pinned_chip=chip, rewrites=True), torch.enable_grad():
        for inputs, targets in batches:
            loss(tuned(inputs), targets).backward()
            optimiser.step()
            optimiser.zero_grad()
    return tuned


def _as_chip(chip: Chip | int) -> Chip:
    return chip if isinstance(chip, Chip) else Chip(chip)


def _as_tensor(output: object) -> Tensor:
    values = output.value if isinstance(output, QuantTensor) else output
    if not isinstance(values, Tensor):
        raise UserError(f"run_on_chips stacks tensors, but the model returns a {type(values).__name__}: use on_chip.")
    return values
