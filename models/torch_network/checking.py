"""Checking the outputs of a user's network before any training."""

import copy

import torch
from torch import Tensor, nn

from hwtrain.errors import UserError
from hwtrain.utils.plugins import describe_error

_TOLERANCE = 1e-3  # of the largest output, since batches and processors round differently


@torch.no_grad()
def check_outputs(network: nn.Module, name: str, probe: Tensor, classes: int) -> None:
    """Require an output for each class that depends on its own window alone. This also sizes any lazy layers."""
    try:
        outputs, alone = (network.eval()(windows.clone()) for windows in (probe, probe[:1]))
        in_training = copy.deepcopy(network).train()(probe.clone())
    except Exception as error:
        raise UserError(
            f"{name} fails on inputs of (batch, {probe.shape[1]}, {probe.shape[2]}): {describe_error(error)}\n"
            "Give it the arguments n_chans and n_times, or set data.window_samples and data.channels to suit it."
        ) from error
    for given, mode in ((outputs, ""), (in_training, " in training mode")):
        shape = tuple(given.shape) if isinstance(given, Tensor) else ()
        widths = [size for size in shape[1:] if size > 1]
        is_one_logit = classes == 2 and not widths
        if shape[:1] != (len(probe),) or not (widths == [classes] or is_one_logit):
            what = f"a shape of {shape}" if isinstance(given, Tensor) else f"a {type(given).__name__}"
            raise UserError(
                f"{name} returns {what} for {len(probe)} windows{mode}. It must return logits of (batch, {classes})."
            )
    if not outputs.isfinite().all():
        raise UserError(f"{name} returns values that are not finite for random inputs. Check its logarithms and roots.")
    if not nearly_equal(outputs[0].flatten(), alone.flatten()):
        raise UserError(
            f"in evaluation mode, {name}'s output for a window is random or depends on the other windows of its batch, "
            "which a chip never sees.\nGive dropout training=self.training, and batch norms their running statistics."
        )


def nearly_equal(outputs: Tensor, others: Tensor) -> bool:
    """Return whether two outputs differ by no more than rounding."""
    limit = _TOLERANCE * max(float(outputs.abs().max()), 0.1)
    return outputs.shape == others.shape and bool((outputs - others).abs().max() <= limit)
