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
    """Set the range of every DAC and ADC of a converted model from training inputs, in place.

    Earlier ranges are forgotten. Each batch runs on a training chip of its own, and the ranges are the mean over the
    batches.

    Args:
        model: A model that `convert` returned.
        inputs: One batch of the model's input, or an iterable of such batches, without labels.
    """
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
    """Run a converted model on one chip inside a `with` block, in training mode too.

    Args:
        model: A model that `convert` returned.
        chip: The chip, or the number k of `Chip(k)`.
    """
    with array_of(model).having(pinned_chip=_as_chip(chip)):
        yield


def run_on_chips(
    model: nn.Module, x: Tensor, chips: int | Sequence[Chip | int], *, batch_size: int | None = None
) -> Tensor:
    """Return a converted model's output on each of several chips, in evaluation mode.

    Gradients flow unless the call is under `torch.no_grad`. Each chip is programmed once for all of x.

    Args:
        model: A model that `convert` returned, and whose output is one tensor.
        x: The model's input, as (batch, ...).
        chips: A number n for chips 0 to n - 1, or a sequence of chips or of their numbers.
        batch_size: The most inputs that go through a chip at once. None is all of x.

    Returns:
        The outputs, as (chips, batch, ...).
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
    """Return the chip with the model's present weights on it."""
    with evaluating(model), torch.no_grad():
        return array_of(model).load([chip])[0].programmed


def layer_errors(model: nn.Module, x: Tensor) -> dict[str, float]:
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
    array = array_of(model)
    calls: list[tuple[CrossbarLayer, Any, Tensor]] = []

    def record(layer: CrossbarLayer, args: tuple[Any, ...], kwargs: dict[str, Any], output: Any) -> None:
        layer_input = args[0] if args else kwargs["input"]
        # Copies, since an activation may work in place.
        calls.append((layer, copy.deepcopy(layer_input), layer.source.values(output).clone()))

    hooks = [layer.register_forward_hook(record, with_kwargs=True) for layer in array.layers]
    sums: dict[str, Tensor] = {}
    with evaluating(model), torch.no_grad():
        try:
            with array.having(bypassed=True):
                model(x)
        finally:
            for hook in hooks:
                hook.remove()
        for layer, layer_input, original in calls:
            error = layer.source.values(layer(layer_input)) - original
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
