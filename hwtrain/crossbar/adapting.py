"""One call that puts a trained model on crossbars and wins its accuracy back."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from hwtrain.crossbar import recipe
from hwtrain.crossbar.array import arrays_of
from hwtrain.crossbar.calibration import calibrate
from hwtrain.crossbar.calling import Arguments, Model, arguments_of, keeping_state, required_inputs, tensors_in
from hwtrain.crossbar.conversion import convert, to_digital
from hwtrain.crossbar.hardware import CrossbarHardware
from hwtrain.crossbar.layers import CrossbarLayer
from hwtrain.crossbar.wrapping import Wrapper
from hwtrain.errors import UserError, check_flag, check_integer, check_number

_FIRST_BATCHES, _LAST_BATCHES = 4, 16  # that set the ranges and the norms, before and after the training
_TEMPERATURE = 4.0
_CLASS_WEIGHT = 0.05  # of the loss on classes, beside the outputs' relative squared error
_FEWEST_FOR_STATISTICS = 8  # examples in a batch
_WARM_UP = 0.05  # of the steps
_CLIP_SIGMAS = 3.0
_LARGEST_GRADIENT = 1.0  # its norm; an unlucky chip would else undo many steps


class _Batch(NamedTuple):
    given: Any  # without its labels
    inputs: Arguments
    labels: Tensor | None

    @property
    def gives_statistics(self) -> bool:
        tensors = tensors_in((self.inputs.args, self.inputs.kwargs))
        return any(tensor.dim() and len(tensor) >= _FEWEST_FOR_STATISTICS for tensor in tensors)


def adapt(
    model: Model,
    hardware: CrossbarHardware,
    batches: Iterable[Any],
    *,
    steps: int = 600,
    learning_rate: float = 1e-3,
    progress: bool = True,
    **options: Any,
) -> Model:
    """Return a copy of a trained model on crossbars, retrained to give the original's outputs on any chip.

    It converts all layers that it can, sets the ranges, trains on a fresh chip at each step, settles the batch norms
    and calibrates. The loss is the outputs' squared error. Class labels add a loss that takes the outputs for logits.

    Args:
        model: Any module, which is left as it is.
        hardware: The tiles, their converters and their faults.
        batches: Training data on the model's device, as inputs or as (inputs, labels). It is repeated until the steps
            are done. Inputs are a tensor, a tuple of positional arguments or a dict of named ones.
        steps: The number of Adam steps, each on one batch. With 0, only the ranges and the norms are set.
        learning_rate: The peak, between a warm-up and a cosine decay.
        progress: Whether to show a progress bar on standard error.
        **options: `layers`, `digital`, `overrides` or `exact_wire_gradients`, as for `convert`.

    Returns:
        The converted, trained and calibrated copy, in evaluation mode.
    """
    check_integer("steps", steps, 0)
    check_number("learning_rate", learning_rate, above=0)
    check_flag("progress", progress)
    analog = convert(model, hardware, **{"layers": "all", **options}).eval()
    original, stream = to_digital(analog).requires_grad_(False), _repeated(model, batches)
    kept = list(itertools.islice(stream, _FIRST_BATCHES))
    stream = itertools.chain(list(kept), stream)
    if steps:
        _clip(analog)
    _settle(analog, kept)
    with tqdm(range(steps), "Adapting", disable=not progress, leave=False) as bar, torch.enable_grad():
        step = _trainer(analog, original, steps, learning_rate) if steps else None
        for index, batch in zip(bar, stream, strict=False):
            assert step is not None
            step(batch)
            if index * _LAST_BATCHES // steps != (index + 1) * _LAST_BATCHES // steps:  # evenly over the data
                kept.append(batch)
    if not all(weight.isfinite().all() for weight in analog.parameters()):
        raise UserError("the weights are no longer finite. Check the batches for NaN, or lower learning_rate.")
    if steps:
        _settle(analog.eval(), kept)
    return analog.eval()


def _repeated(model: nn.Module, batches: Iterable[Any]) -> Iterator[_Batch]:
    """The batches without end. A loader is asked again, so that it shuffles again."""
    if isinstance(batches, Tensor | Mapping):
        batches = [batches]
    elif isinstance(batches, Iterator):
        batches = itertools.cycle(batches)
    while True:
        is_empty = True
        for batch in batches:
            is_empty, labels = False, None
            if type(batch) in (tuple, list) and len(batch) > max(required_inputs(model), 1):
                batch, labels = batch[0] if len(batch) == 2 else tuple(batch[:-1]), torch.as_tensor(batch[-1])
            yield _Batch(batch, arguments_of(model, batch), labels)
        if is_empty:
            raise UserError("adapt got no batches: give it training data, as inputs or as (inputs, labels).")


def _trainer(analog: nn.Module, original: nn.Module, steps: int, learning_rate: float) -> Callable[[_Batch], None]:
    """A function that makes one step."""
    if not any(weight.requires_grad for weight in analog.parameters()):
        raise UserError(
            "the model has no parameter that requires gradients. Call requires_grad_() on it, or give steps=0."
        )
    optimiser = torch.optim.AdamW(recipe.parameter_groups(analog.parameters(), 0.0), learning_rate)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / (_WARM_UP * steps), (1 + math.cos(math.pi * step / steps)) / 2)
    )
    for array in arrays_of(analog):  # dropout stays off, as in the original
        for layer in array.layers:
            layer.train()
    norms = recipe.norms_of(analog)

    def step(batch: _Batch) -> None:
        for norm in norms:  # a deep network trains far better with each batch's own statistics
            norm.train(batch.gives_statistics)
        with keeping_state(original, ()), torch.no_grad():
            wanted = batch.inputs.to(original)
        with keeping_state(analog, (Wrapper, *map(type, norms))):
            _loss(batch.inputs.to(analog), wanted, batch.labels).backward()
        nn.utils.clip_grad_norm_(analog.parameters(), _LARGEST_GRADIENT)
        optimiser.step()
        optimiser.zero_grad()
        schedule.step()
        _clip(analog)

    return step


def _loss(output: Any, original: Any, labels: Tensor | None) -> Tensor:
    """By the first output that is no scalar, which for HuggingFace's models is the logits."""
    pairs = zip(tensors_in(output), tensors_in(original), strict=False)
    pair = next(((one, other) for one, other in pairs if one.requires_grad and one.dim()), None)
    if pair is None:
        raise UserError("none of the model's outputs has a gradient, so it cannot be trained. Return its logits.")
    got, wanted = (tensor.float() for tensor in pair)
    error = nn.functional.mse_loss(got, wanted) / wanted.var().nan_to_num().clamp(min=1e-12)
    if labels is not None and not labels.is_floating_point() and labels.shape == got.shape[:-1] and got.shape[-1] > 1:
        from_labels = nn.functional.cross_entropy(got.flatten(0, -2), labels.to(got.device).flatten().long())
        return error + _CLASS_WEIGHT * recipe.distillation_loss(got, wanted, _TEMPERATURE, from_labels)
    if labels is not None:
        warnings.warn("These labels are no class numbers, so adapt follows the original's outputs alone.", stacklevel=1)
    return error


def _clip(analog: nn.Module) -> None:
    for layer in (module for module in analog.modules() if isinstance(module, CrossbarLayer)):
        if isinstance(weight := layer.digital._parameters.get("weight"), Tensor) and weight.requires_grad:
            recipe.clip_weights(weight, _CLIP_SIGMAS, layer.array.hardware.column_scales)


@torch.no_grad()
def _settle(analog: nn.Module, batches: Sequence[_Batch]) -> None:
    """Set the batch norms to their mean statistics over training chips, and the ranges to suit them."""
    norms = [norm for norm in recipe.norms_of(analog) if norm.track_running_stats]
    inputs = [batch.given for batch in batches]
    if norms and (batches := [batch for batch in batches if batch.gives_statistics]):
        calibrate(analog, inputs[:_FIRST_BATCHES])
        momenta = [norm.momentum for norm in norms]
        for module in (*norms, *(layer for array in arrays_of(analog) for layer in array.layers)):
            module.train()
        for count, batch in enumerate(batches, 1):
            for norm in norms:
                norm.momentum = 1 / count
            with keeping_state(analog, (Wrapper, *map(type, norms))):
                batch.inputs.to(analog)
        for norm, momentum in zip(norms, momenta, strict=True):
            norm.momentum = momentum
    calibrate(analog.eval(), inputs)
