"""`model=torch`: any torch network on crossbars, and the three stages that train it for them."""

from .detector import TorchNetwork

__all__ = ["TorchNetwork"]
