"""The detectors and the baseline. Installed as hwtrain.models."""

from .ctm_reservoir import ChargeTrapReservoir
from .parallel_cnn import ParallelCNN
from .rram_sensor import IntegratingSensor
from .threshold import ThresholdBaseline

__all__ = ["ChargeTrapReservoir", "IntegratingSensor", "ParallelCNN", "ThresholdBaseline"]
