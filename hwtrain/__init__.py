"""Hardware-aware training of event detectors for analog chips."""

from pathlib import Path

__version__ = "0.1.0"

# In a checkout, models/, datamodules/ and conf/ lie beside this package rather than inside it.
if not (Path(__file__).parent / "conf").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
