"""The causal, differentiable filters and integrators that the systems share."""

from hwtrain.frontend.bandpass import band_pass
from hwtrain.frontend.integrator import leaky_integrate

__all__ = ["band_pass", "leaky_integrate"]
