"""`model=parallel_cnn`: the parallel 1D-CNN of Li et al. 2022, on memristive crossbars."""

from .detector import ParallelCNN

__all__ = ["ParallelCNN"]
