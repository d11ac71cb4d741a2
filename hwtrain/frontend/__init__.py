"""The causal, differentiable amplifiers, filters and integrators that the systems share."""

from hwtrain.frontend.amplifier import AmplifierLayer, Amplifiers
from hwtrain.frontend.bandpass import band_pass
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd
from hwtrain.frontend.integrator import leaky_integrate

__all__ = ["AmplifierLayer", "Amplifiers", "FrontEnd", "WithFrontEnd", "band_pass", "leaky_integrate"]
