"""One call that puts a trained model on crossbars and wins its accuracy back."""

import itertools
import math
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
from hwtrain.crossbar.nn.array import arrays_of
from hwtrain.crossbar.nn.calling import Model, keeping_state, tensors_in
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.errors import UserError, check_flag, check_integer, check_number

_FIRST_BATCHES, _LAST_BATCHES = 4, 16  # that set the ranges and the norms, before and after the training
_TEMPERATURE = 4.0
_CLASS_WEIGHT = 0.05  # of the loss on classes, beside the outputs' relative squared error
_WARM_UP = 0.05  # of the steps
_CLIP_SIGMAS = 3.0
_MOST_CLIPPED = 0.02  # of the sum of a layer's magnitudes
_LARGEST_GRADIENT = 1.0  # its norm; an unlucky chip would else undo many steps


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
    kept = list(itertools.islice(stream, _FIRST_BATCHES))
    stream = itertools.chain(list(kept), stream)
    kept[0].check_with(original)
    step = _trainer(analog, original, steps, learning_rate) if steps else None
    _settle(analog, original, kept)
    if step is not None:
        _on_fresh_chips(analog)
        with tqdm(range(steps), "Adapting", disable=not progress, leave=False) as bar, torch.enable_grad():
            for index, batch in zip(bar, stream, strict=False):
                step(batch)
                if index * _LAST_BATCHES // steps != (index + 1) * _LAST_BATCHES // steps:  # evenly over the data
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
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / (_WARM_UP * steps), (1 + math.cos(math.pi * step / steps)) / 2)
    )
    norms, clip = [*recipe.norms_of(analog), *recipe.norms_of(original)], _clipper(analog)

    def step(batch: Batch) -> None:
        for norm in norms:  # a deep network trains far better with each batch's own statistics
            norm.train(batch.gives_statistics)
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
    """Every output counts but a scalar, which for HuggingFace's models is a loss."""
    pairs = [
        (got.float(), wanted.float())
        for got, wanted in zip(outputs, originals, strict=True)
        if got.requires_grad and got.dim()
    ]
    if not pairs:
        raise UserError("adapt found no output with a gradient. Return the logits, alone or in a tuple, list or dict.")
    errors = [nn.functional.mse_loss(got, wanted) / _size(wanted) for got, wanted in pairs]
    loss = torch.stack(errors).mean()
    for got, wanted in pairs:
        if (classes := batch.classes_for(got)) is not None:
            from_labels = nn.functional.cross_entropy(got.flatten(0, -2), classes)
            return loss + _CLASS_WEIGHT * recipe.distillation_loss(got, wanted, _TEMPERATURE, from_labels)
    if batch.labels is not None:
        warnings.warn(
            "The last item of each batch is no class numbers, so adapt leaves it out and follows the original's "
            "outputs alone. If it is an input, give each batch as a dict of named arguments.",
            stacklevel=1,
        )
    return loss


def _size(output: Tensor) -> Tensor:
    return output.square().mean().clamp(min=1e-12)


def _clipper(analog: nn.Module) -> Callable[[], None]:
    """A function that holds the weights within limits. These are set once, or each clip would lower the next."""
    limits = [
        (weight, _limit(weight.detach(), layer.array.hardware.column_scales))
        for layer in analog.modules()
        if isinstance(layer, CrossbarLayer)
        if isinstance(weight := layer.digital._parameters.get("weight"), Tensor) and weight.requires_grad
    ]

    def clip() -> None:
        with torch.no_grad():
            for weight, limit in limits:
                weight.clamp_(-limit, limit)

    return clip


def _limit(weight: Tensor, per_output: bool) -> Tensor:
    """A multiple of the RMS, or more where the large weights are the layer itself, as in a sparse one."""
    sizes = weight.abs().float().reshape(len(weight) if per_output else 1, -1).sort(descending=True).values
    counts = torch.arange(1, sizes.shape[1] + 1, device=sizes.device)
    gentle = ((sizes.cumsum(1) - _MOST_CLIPPED * sizes.sum(1, keepdim=True)) / counts).amax(1)
    limit = torch.maximum(_CLIP_SIGMAS * sizes.square().mean(1).sqrt(), gentle)
    return limit.where(limit > 0, math.inf).view(-1, *[1] * (weight.dim() - 1)).to(weight.dtype)


def _on_fresh_chips(analog: nn.Module) -> None:
    for array in arrays_of(analog):  # dropout stays off, as in the original
        for layer in array.layers:
            layer.train()


@torch.no_grad()
def _settle(analog: nn.Module, original: nn.Module, batches: Sequence[Batch]) -> None:
    """Set the batch norms and the ranges for the chips, and leave the model in evaluation mode.

    The original's statistics move by as much as the chips move those of these batches, which may be few or sorted.
    """
    inputs, large = [batch.given for batch in batches], [batch for batch in batches if batch.gives_statistics]
    if large and (norms := _tracking(analog)):
        calibrate(analog, inputs[:_FIRST_BATCHES])
        _on_fresh_chips(analog)
        measured = _statistics(analog, large), _statistics(original, large)
        for norm, before, (mean, variance), (its_mean, its_variance) in zip(
            norms, _tracking(original), *measured, strict=True
        ):
            floor = norm.eps + 0.01 * before.running_var  # for a channel that these batches leave silent
            gain = (variance + floor) / (its_variance + floor)
            norm.running_mean.copy_(mean + (before.running_mean - its_mean) * gain.sqrt())
            norm.running_var.copy_(((before.running_var + norm.eps) * gain - norm.eps).clamp(min=0))
    calibrate(analog.eval(), inputs)


def _tracking(model: nn.Module) -> list[Any]:
    return [norm for norm in recipe.norms_of(model) if norm.track_running_stats]


def _statistics(model: nn.Module, batches: Sequence[Batch]) -> list[tuple[Tensor, Tensor]]:
    """Each norm's mean and variance, averaged over the batches."""
    norms = _tracking(model)
    with keeping_state(model, (Wrapper,)):
        for count, batch in enumerate(batches, 1):
            for norm in norms:
                norm.train().momentum = 1 / count
            with keeping_state(model, (Wrapper, *map(type, norms))):
                batch.inputs.to(model)
        return [(norm.running_mean.clone(), norm.running_var.clone()) for norm in norms]
