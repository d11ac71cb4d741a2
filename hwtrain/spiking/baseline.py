"""The level of a channel's background activity, from which the modulator's thresholds are set."""

from dataclasses import dataclass

from torch import Tensor

from hwtrain.errors import check_number

_LEAST_V = 1e-12


@dataclass(frozen=True)
class BaselineRule:
    """A rule that measures a channel's background level, of which the modulator's thresholds are multiples.

    The start of the signal is cut into windows, and the baseline is the mean of the lowest of their peaks, so that
    events do not raise it. The defaults are those of Sharifshazileh et al. 2021.

    Attributes:
        span_s: How much of the signal's start is measured.
        window_s: The length of each window.
        share: The share of the windows, those with the lowest peaks, that are averaged.
        peak_to_peak: Whether to add the lowest maxima and the lowest negated minima, in place of taking the lowest peak
            magnitudes.
    """

    span_s: float = 1.0
    window_s: float = 0.05
    share: float = 0.25
    peak_to_peak: bool = False

    def __post_init__(self) -> None:
        check_number("span_s", self.span_s, above=0)
        check_number("window_s", self.window_s, above=0, at_most=self.span_s)
        check_number("share", self.share, above=0, at_most=1)

    def __call__(self, filtered_v: Tensor, sample_rate_hz: float) -> Tensor:
        """Return the baseline in volts, as (...), of a signal of (..., time), which may be shorter than `span_s`."""
        first_v = filtered_v[..., : max(1, round(self.span_s * sample_rate_hz))]
        length = min(max(1, round(self.window_s * sample_rate_hz)), first_v.shape[-1])
        windows_v = first_v.unfold(-1, length, length)
        count = max(1, round(self.share * windows_v.shape[-2]))
        sides = (windows_v, -windows_v) if self.peak_to_peak else (windows_v.abs(),)
        lowest_v = [side.amax(dim=-1).topk(count, largest=False).values.mean(dim=-1) for side in sides]
        return sum(lowest_v[1:], lowest_v[0]).clamp(min=_LEAST_V)
