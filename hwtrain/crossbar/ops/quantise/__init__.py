"""Quantisation of signals and weights."""
