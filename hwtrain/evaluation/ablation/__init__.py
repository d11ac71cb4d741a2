"""Ablations: which hardware to try, and what the scores on it show."""
