"""Simple reference detectors, which a useful model must beat."""

from .threshold import simple_baseline

__all__ = ["simple_baseline"]
