"""The detectors, with a folder for each system, and the baselines. Installed as hwtrain.models."""

import sys

from .baselines import rms, simple_baseline, threshold
from .bayes import BayesDetector
from .ctm_reservoir import ChargeTrapReservoir
from .hfo_snn import spiking_detector
from .parallel_cnn import ParallelCNN
from .parallel_cnn import network as parallel_network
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

# A saved config may name these modules by the paths under which they were released.
sys.modules[f"{__name__}.rms"], sys.modules[f"{__name__}.threshold"] = rms, threshold
sys.modules[f"{__name__}.parallel_network"] = parallel_network
