"""Naive Bayes from analog features, look-up tables, bitstreams and a Muller C-element, as plain torch."""

from hwtrain.chips import Chip
from hwtrain.stochastic.bitstreams import BitSources, bayes_rule, c_element, switching_rates
from hwtrain.stochastic.features import FEATURES, analog_features, window_features
from hwtrain.stochastic.hardware import StochasticHardware
from hwtrain.stochastic.tables import LookUpTables

__all__ = [
    "FEATURES",
    "BitSources",
    "Chip",
    "LookUpTables",
    "StochasticHardware",
    "analog_features",
    "bayes_rule",
    "c_element",
    "switching_rates",
    "window_features",
]
