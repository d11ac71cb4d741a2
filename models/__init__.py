"""The detectors, with a folder for each system, and the baselines. Installed as hwtrain.models."""

from .baselines import simple_baseline
from .bayes import BayesDetector
from .ctm_reservoir import ChargeTrapReservoir
from .hfo_snn import spiking_detector
from .parallel_cnn import ParallelCNN
from .rram_sensor import IntegratingSensor
from .torch_network import TorchNetwork

__all__ = [
    "BayesDetector",
    "ChargeTrapReservoir",
    "IntegratingSensor",
    "ParallelCNN",
    "TorchNetwork",
    "simple_baseline",
    "spiking_detector",
]
