"""Folds, metrics, statistics over chips, and ablations."""
