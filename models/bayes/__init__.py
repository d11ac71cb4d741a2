"""`model=bayes`: naive Bayes on stochastic bitstreams and a Muller C-element."""

from .detector import BayesDetector

__all__ = ["BayesDetector"]
