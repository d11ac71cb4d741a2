"""The recipe for training on chips, which `adapt` and the commands' last stage share.

Every step runs on a fresh chip, with AdamW and the schedule of `hwtrain.utils.learning_rate`. The weights are then
clipped, so that they fill the conductance range rather than a few outliers. One rule chooses the rest:

- A network that has been through hwtrain's quantisation-aware stage already suits the chips' ranges. Its batch norms
  are frozen, since batch statistics would cancel each training chip's errors as no real chip can. Its clipping bounds
  follow the weights' RMS.
- A network that arrives trained in floating point, as in `adapt`, is far from its original on chips. Its batch norms
  use each batch's statistics, and `settle_norms` gives them fixed ones. Its clipping bounds are set once.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

from hwtrain.crossbar.batches import Batch
from hwtrain.crossbar.calibration import calibrate
from hwtrain.crossbar.mapping.qat import QUANTISED_LAYERS
from hwtrain.crossbar.nn.calling import keeping_state, tensors_in
from hwtrain.crossbar.nn.parts import arrays_of
from hwtrain.crossbar.nn.wrapping import Wrapper

RANGE_BATCHES = 4  # set the converters' ranges before the norms' statistics are measured
_FEWEST_FOR_STATISTICS = 8  # examples in a batch
_LABEL_WEIGHT = 0.5  # of the cross-entropy with the labels, in the distillation loss
_MOST_CLIPPED = 0.02  # of the sum of a float layer's magnitudes


def distillation_loss(
    logits: Tensor, original_logits: Tensor, temperature: float, from_labels: Tensor | float
) -> Tensor:
    """Return the cross-entropy with the original's softened logits of (..., classes), plus the loss `from_labels`."""
    targets = (original_logits / temperature).softmax(dim=-1).flatten(0, -2)
    softened = nn.functional.cross_entropy(logits.flatten(0, -2) / temperature, targets)
    return temperature * softened + _LABEL_WEIGHT * from_labels


def parameter_groups(parameters: Iterable[Tensor], weight_decay: float) -> list[dict[str, Any]]:
    """Return an optimiser's groups of the trainable parameters, with weight decay on the matrices alone."""
    trained = [weight for weight in parameters if weight.requires_grad]
    return [
        {"params": [weight for weight in trained if weight.dim() > 1], "weight_decay": weight_decay},
        {"params": [weight for weight in trained if weight.dim() <= 1], "weight_decay": 0.0},
    ]


def clipper(layers: Iterable[tuple[nn.Module, bool]], sigmas: float) -> Callable[[], None]:
    """Return a function that clips the layers' trainable weights to `sigmas` times their RMS.

    Each layer comes with a flag for whether each of its outputs has a bound of its own. A layer that hwtrain quantised
    gets a new bound at every call. Any other keeps its first, since otherwise each clip would lower the next.
    """
    entries = [
        (weight, per_output, None if isinstance(layer, QUANTISED_LAYERS) else _fixed_bound(weight, sigmas, per_output))
        for layer, per_output in layers
        if isinstance(weight := layer._parameters.get("weight"), Tensor) and weight.requires_grad
    ]

    @torch.no_grad()
    def clip() -> None:
        for weight, per_output, bound in entries:
            if bound is None:
                bound = sigmas * weight.square().mean(tuple(range(int(per_output), weight.dim())), keepdim=True).sqrt()
            weight.clamp_(-bound, bound)

    return clip


@torch.no_grad()
def _fixed_bound(weight: Tensor, sigmas: float, per_output: bool) -> Tensor:
    """Return `sigmas` x RMS, raised so that clipping removes at most 2 % of the summed magnitudes.

    That protects a sparse layer, whose few large weights do all its work.
    """
    sizes = weight.abs().float().reshape(len(weight) if per_output else 1, -1).sort(descending=True).values
    counts = torch.arange(1, sizes.shape[1] + 1, device=sizes.device)
    lowest = ((sizes.cumsum(1) - _MOST_CLIPPED * sizes.sum(1, keepdim=True)) / counts).amax(1)
    bound = torch.maximum(sigmas * sizes.square().mean(1).sqrt(), lowest)
    return bound.where(bound > 0, math.inf).view(-1, *[1] * (weight.dim() - 1)).to(weight.dtype)


def use_fresh_chips(analog: nn.Module) -> None:
    """Put the crossbar layers alone in training mode, so that each call draws a new chip and dropout stays as it is."""
    for array in arrays_of(analog):
        for layer in array.layers:
            layer.train()


def norms_of(model: nn.Module) -> list[Any]:
    """Return the batch norms, and the other norms that can keep running statistics."""
    return [module for module in model.modules() if isinstance(module, _NormBase)]


def freeze_norms(model: nn.Module) -> None:
    """Make the norms use their stored statistics. Their gains and biases still train."""
    for norm in norms_of(model):
        norm.eval()


def use_batch_statistics(norms: Iterable[nn.Module], inputs: Any) -> None:
    """Make the norms use the statistics of the batch `inputs`, or their stored ones if it has too few examples."""
    is_large = _is_large(inputs)
    for norm in norms:
        norm.train(is_large)


@torch.no_grad()
def settle_norms(analog: nn.Module, original: nn.Module, batches: Sequence[Batch]) -> None:
    """Set a converted model's running statistics for the average chip, and leave it in evaluation mode.

    The batches may be few or sorted, so their own statistics are not used. They only measure how far the chips shift
    and scale each norm's input, and the original's running statistics are corrected by that much. The converters'
    ranges must be set again afterwards.
    """
    large = [batch for batch in batches if _is_large(tuple(batch.inputs))]
    if large and (norms := _tracking(analog)):
        calibrate(analog, [batch.given for batch in batches[:RANGE_BATCHES]])
        use_fresh_chips(analog)
        measured = _statistics(analog, large), _statistics(original, large)
        for norm, stored, (mean, variance), (original_mean, original_variance) in zip(
            norms, _tracking(original), *measured, strict=True
        ):
            floor = norm.eps + 0.01 * stored.running_var  # for a channel that these batches leave silent
            gain = (variance + floor) / (original_variance + floor)
            norm.running_mean.copy_(mean + (stored.running_mean - original_mean) * gain.sqrt())
            norm.running_var.copy_(((stored.running_var + norm.eps) * gain - norm.eps).clamp(min=0))
    analog.eval()


def _is_large(inputs: Any) -> bool:
    return any(tensor.dim() and len(tensor) >= _FEWEST_FOR_STATISTICS for tensor in tensors_in(inputs))


def _tracking(model: nn.Module) -> list[Any]:
    return [norm for norm in norms_of(model) if norm.track_running_stats]


def _statistics(model: nn.Module, batches: Sequence[Batch]) -> list[tuple[Tensor, Tensor]]:
    """Return the mean and the variance of each norm's input, averaged over the batches. The model is not changed."""
    norms = _tracking(model)
    with keeping_state(model, (Wrapper,)):
        for count, batch in enumerate(batches, 1):
            for norm in norms:
                norm.train().momentum = 1 / count
            with keeping_state(model, (Wrapper, *map(type, norms))):
                batch.inputs.to(model)
        return [(norm.running_mean.clone(), norm.running_var.clone()) for norm in norms]
