"""The release of hwtrain."""

__version__ = "0.1.0"
