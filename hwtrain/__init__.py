"""Hardware-aware training of event detectors for analog chips."""

from pathlib import Path

from hwtrain.api import load, train
from hwtrain.version import __version__

__all__ = ["__version__", "load", "train"]

# In a checkout, models/, datamodules/ and conf/ lie beside this package rather than inside it.
if not (Path(__file__).parent / "conf").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
