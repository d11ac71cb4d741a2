"""Warnings about a model's protocol and its front end, which the reports show beside the scores."""

from torch import Tensor

from hwtrain.chips import Hardware
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd, front_end_of
from hwtrain.report.wording import percent
from hwtrain.training.detector import Detector

OFFLINE = (
    "The protocol is offline: it uses future samples or resets its state at no cost, which no chip can do. "
    "Train with model.protocol=causal for scores that a chip can reach."
)
_LOUD_NOISE, _MUCH_CLIPPING = 0.5, 0.001  # of the typical amplitude, and of the samples


def model_caveats(detector: Detector, hardware: Hardware) -> list[str]:
    """Return sentences on an offline protocol, and on any of the front end's settings that have no effect."""
    notes, front_end = [OFFLINE] if detector.offline else [], front_end_of(hardware)
    if detector.task.features and front_end.amplifier_faults:
        notes.append(
            "The amplifier is costed but not simulated, because this task computes its features directly from the "
            "recordings. The scores hold only for a low-noise amplifier, and the cost takes no credit for more noise "
            "than cost.chip.noise_v."
        )
    if isinstance(hardware, WithFrontEnd) and not hardware.has_filters and front_end.filter_faults:
        notes.append(f"This hardware has no filters, so hardware.frontend.{front_end.filter_faults[0]} has no effect.")
    return notes


def signal_caveats(front_end: FrontEnd, signals_v: Tensor) -> list[str]:
    """Return warnings if the amplifier is too noisy for these windows of (..., samples), or clips them."""
    live_v = signals_v[signals_v.ne(0).any(dim=-1)]
    swings_v, notes = live_v - live_v.mean(dim=-1, keepdim=True), []
    typical_v = float(swings_v.square().mean(dim=-1).sqrt().median())
    if front_end.noise_v > _LOUD_NOISE * typical_v:
        notes.append(
            f"The amplifier's noise of {1e6 * front_end.noise_v:.3g} µV is large for a signal of typically "
            f"{1e6 * typical_v:.3g} µV. Check hardware.frontend.noise_v, and the data's unit."
        )
    if front_end.clip_v and (share := float((swings_v.abs() > front_end.clip_v).float().mean())) > _MUCH_CLIPPING:
        notes.append(
            f"The amplifier clips about {percent(share, 1)} of the samples. "
            "Check hardware.frontend.clip_v, and the data's unit."
        )
    return notes
