"""`adapt`, which puts a trained model on crossbars and retrains it to recover its accuracy."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from hwtrain.crossbar import recipe
from hwtrain.crossbar.batches import Batch, training_batches
from hwtrain.crossbar.calibration import calibrate
from hwtrain.crossbar.convert_model import convert, to_digital
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.nn.calling import Model, keeping_state, tensors_in
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.errors import UserError, check_flag, check_integer, check_number
from hwtrain.utils.learning_rate import warm_up_then_cosine

_KEPT_BATCHES = 16  # from the training, to set the ranges and the norms at its end
_TEMPERATURE = 4.0
_CLASS_WEIGHT = 0.05  # of the loss on classes, beside the outputs' relative squared error
_WARM_UP = 0.05  # of the steps
_CLIP_SIGMAS = 3.0
_LARGEST_GRADIENT = 1.0  # the gradient's norm is clipped to this, or one bad chip could undo many steps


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
    if torch.is_inference_mode_enabled():
        raise UserError("adapt trains, so call it outside torch.inference_mode.")
    analog = convert(model, hardware, **{"layers": "all", **options}).eval()
    original, stream = to_digital(analog).requires_grad_(False), training_batches(model, batches)
    kept = list(itertools.islice(stream, recipe.RANGE_BATCHES))
    stream = itertools.chain(list(kept), stream)
    kept[0].check_with(original)
    step = _trainer(analog, original, steps, learning_rate) if steps else None
    _settle(analog, original, kept)
    if step is not None:
        recipe.use_fresh_chips(analog)
        with tqdm(range(steps), "Adapting", disable=not progress, leave=False) as bar, torch.enable_grad():
            for index, batch in zip(bar, stream, strict=False):
                step(batch)
                if index * _KEPT_BATCHES // steps != (index + 1) * _KEPT_BATCHES // steps:  # evenly over the data
                    kept.append(batch)
        if not all(weight.isfinite().all() for weight in analog.parameters()):
            raise UserError("the weights are no longer finite. Check the batches for NaN, or lower learning_rate.")
        _settle(analog, original, kept)
    return analog


def _trainer(analog: nn.Module, original: nn.Module, steps: int, learning_rate: float) -> Callable[[Batch], None]:
    """Clip the weights, and return a function that makes one step."""
    if not any(weight.requires_grad for weight in analog.parameters()):
        raise UserError(
            "the model has no parameter that requires gradients. Call requires_grad_() on it, or give steps=0."
        )
    optimiser = torch.optim.AdamW(recipe.parameter_groups(analog.parameters(), 0.0), learning_rate)
    schedule = warm_up_then_cosine(optimiser, steps, _WARM_UP)
    norms = [*recipe.norms_of(analog), *recipe.norms_of(original)]
    layers = [layer for layer in analog.modules() if isinstance(layer, CrossbarLayer)]
    clip = recipe.clipper([(layer.digital, layer.array.hardware.column_scales) for layer in layers], _CLIP_SIGMAS)

    def step(batch: Batch) -> None:
        recipe.use_batch_statistics(norms, tuple(batch.inputs))
        with keeping_state(original, ()), torch.no_grad():
            wanted = tensors_in(batch.inputs.to(original))
        with keeping_state(analog, (Wrapper,)):
            _loss(tensors_in(batch.inputs.to(analog)), wanted, batch).backward()
        for weight in analog.parameters():
            if weight.grad is not None and weight.grad.is_sparse:
                weight.grad = weight.grad.to_dense()
        nn.utils.clip_grad_norm_(analog.parameters(), _LARGEST_GRADIENT)
        optimiser.step()
        optimiser.zero_grad()
        schedule.step()
        clip()

    clip()
    return step


def _loss(outputs: Sequence[Tensor], originals: Sequence[Tensor], batch: Batch) -> Tensor:
    """Return the outputs' mean relative squared error, plus a distillation loss if the batch has class labels.

    Scalar outputs are left out, since HuggingFace's models return their own loss as one.
    """
    pairs = [
        (got.float(), wanted.float())
        for got, wanted in zip(outputs, originals, strict=True)
        if got.requires_grad and got.dim()
    ]
    if not pairs:
        raise UserError("adapt found no output with a gradient. Return the logits, alone or in a tuple, list or dict.")
    errors = [nn.functional.mse_loss(got, wanted) / wanted.square().mean().clamp(min=1e-12) for got, wanted in pairs]
    loss = torch.stack(errors).mean()
    for got, wanted in pairs:
        if (classes := batch.classes_for(got)) is not None:
            from_labels = nn.functional.cross_entropy(got.flatten(0, -2), classes)
            return loss + _CLASS_WEIGHT * recipe.distillation_loss(got, wanted, _TEMPERATURE, from_labels)
    if batch.labels is not None:
        warnings.warn(
            "The last item of each batch holds no class numbers, so adapt ignores it and trains on the original's "
            "outputs alone. If it is an input, give each batch as a dict of named arguments.",
            stacklevel=1,
        )
    return loss


def _settle(analog: nn.Module, original: nn.Module, batches: Sequence[Batch]) -> None:
    """Set the batch norms and the converters' ranges for the chips, and leave the model in evaluation mode."""
    recipe.settle_norms(analog, original, batches)
    calibrate(analog, [batch.given for batch in batches])
