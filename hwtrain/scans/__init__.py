"""Recurrences over time. A step is written once, in torch, and compiled for the CPU with its backward pass."""

from hwtrain.scans.scanning import in_plain_torch, scan

__all__ = ["in_plain_torch", "scan"]
