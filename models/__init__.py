"""The detectors and the baseline. Installed as hwtrain.models."""

from .parallel_cnn import ParallelCNN
from .threshold import ThresholdBaseline

__all__ = ["ParallelCNN", "ThresholdBaseline"]
