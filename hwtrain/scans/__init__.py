"""Recurrences over time. A step is written once, in torch, and compiled with its backward pass for CPU or GPU."""

from hwtrain.scans.scanning import in_plain_torch, scan

__all__ = ["in_plain_torch", "scan"]
