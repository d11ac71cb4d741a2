"""The simple rules that a model must beat."""

from .threshold import simple_baseline

__all__ = ["simple_baseline"]
