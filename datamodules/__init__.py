"""The corpora. Installed as hwtrain.datamodules."""

from .arrays import Arrays
from .bonn import Bonn
from .chbmit import ChbMit
from .folder import Folder
from .swec import Swec
from .synthetic import Synthetic
from .tones import Tones
from .tusz import Tusz
from .zurich import Zurich

__all__ = ["Arrays", "Bonn", "ChbMit", "Folder", "Swec", "Synthetic", "Tones", "Tusz", "Zurich"]
