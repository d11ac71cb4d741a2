"""What the Triton kernels share: where they run, how they are launched, and the check on their first use.

Triton itself is imported only by the modules that hold kernels, and those only once a GPU needs them.
"""

import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

WARP = 32  # threads

_AGREEING_SHARE = 0.98  # one rounding error can change an ADC's code, or a spike and every later step of its neuron

_verdicts: dict[Hashable, bool] = {}


def serves(tensor: Tensor) -> bool:
    """Return whether a Triton kernel can replace plain torch on this tensor."""
    return tensor.is_cuda and tensor.dtype in (torch.float32, torch.float64) and not torch.compiler.is_compiling()


def launch(kernel: Any, programs: int, *arguments: Any, **constants: Any) -> None:
    """Launch a kernel on its first argument's device. The grid is 1-D, since CUDA limits the other axes to 65,535."""
    if programs:
        with torch.cuda.device(arguments[0].device) if arguments[0].is_cuda else nullcontext():
            kernel[(programs,)](*arguments, **constants)


def power_of_two(at_least: int) -> int:
    """Round up to a power of two, which each dimension of a Triton tensor must be."""
    return 1 << max(at_least - 1, 0).bit_length()


def passes_check(
    name: str, variant: Hashable, like: Tensor, trial: Callable[[bool], Sequence[Tensor]], rtol: float = 1e-3
) -> bool:
    """Return whether a kernel agrees with its torch reference, and warn once if it does not or cannot run.

    Only the first call for a `variant` (the options that change the compiled kernel) on a device and dtype runs the
    trial, and so only that call waits for the device. `trial` returns results and gradients: the kernel's when given
    True, and the reference's when given False.
    """
    if (key := (name, variant, like.device, like.dtype)) not in _verdicts:
        if failure := _failure_of(trial, rtol):
            message = f"The GPU kernel of {name} failed its check, so slower plain torch runs instead: {failure}"
            warnings.warn(message, stacklevel=2)
        _verdicts[key] = not failure
    return _verdicts[key]


def _failure_of(trial: Callable[[bool], Sequence[Tensor]], rtol: float) -> str | None:
    """Run the trial, and return why the kernel failed it, or None if it passed."""
    # Hide the trial's saved tensors from an enclosing activation checkpoint, whose recomputation runs no trial.
    own_hooks = torch.autograd.graph.saved_tensors_hooks(Tensor.detach, lambda tensor: tensor)
    try:
        with torch.inference_mode(False), torch.enable_grad(), own_hooks:
            pairs = zip(trial(True), trial(False), strict=True)
        if all(_agree(result.detach().to(reference), reference.detach(), rtol) for result, reference in pairs):
            return None
    except Exception as error:  # Triton is missing, or it cannot compile for this device
        return f"{type(error).__name__}: {str(error).strip()[:200]}"
    return "its results differ from those of plain torch"


def _agree(result: Tensor, reference: Tensor, rtol: float) -> bool:
    floor = 1e-4 * float(reference.nan_to_num(0, 0, 0).abs().max()) + 1e-30
    return (
        float((torch.isclose(result, reference, rtol, floor) | ~reference.isfinite()).float().mean()) >= _AGREEING_SHARE
    )
