"""The detectors and the baseline. Installed as hwtrain.models."""

from .bayes import BayesDetector
from .ctm_reservoir import ChargeTrapReservoir
from .hfo_snn import spiking_detector
from .parallel_cnn import ParallelCNN
from .rram_sensor import IntegratingSensor
from .threshold import simple_baseline

__all__ = [
    "BayesDetector",
    "ChargeTrapReservoir",
    "IntegratingSensor",
    "ParallelCNN",
    "simple_baseline",
    "spiking_detector",
]
