"""The corpora. Installed as hwtrain.datamodules."""

from .bonn import Bonn
from .synthetic import Synthetic

__all__ = ["Bonn", "Synthetic"]
