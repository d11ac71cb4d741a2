"""The causal, differentiable filters that the systems share."""

from hwtrain.frontend.bandpass import band_pass

__all__ = ["band_pass"]
