"""The style and helpers of all plots. They use no pyplot state, and need no display."""

import base64
import io
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

Data = Mapping[str, Any]  # the description of the corpus and its split

# Okabe and Ito's colours, which colour-blind readers can tell apart.
GREY, BLUE, ORANGE, GREEN, RED, PINK = "#7f7f7f", "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK = "#1c2430"

_COLUMNS = 2000
_SIGNAL = "recorded-signal"
_CAVEATS = {"synthetic": "synthetic data", "optimistic": "optimistic split", "offline": "offline protocol"}
_STYLE: Any = {
    "text.parse_math": False,  # a class may be called anything
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def styled() -> AbstractContextManager[None]:
    """Return a context in which matplotlib uses the reports' style."""
    return matplotlib.rc_context(_STYLE)


def new_figure(width_in: float, height_in: float, data: Data, *, of_signal: bool = False) -> Figure:
    """Return an empty figure with the data's caveats in its corner, since it may be shown without the page.

    `of_signal` marks a figure that shows recorded signal, which is uploaded only on request.
    """
    figure = Figure((width_in, height_in), dpi=130, layout="constrained", gid=_SIGNAL if of_signal else None)
    if caveats := [text for key, text in _CAVEATS.items() if data.get(key)]:
        figure.suptitle(", ".join(caveats), x=0.99, ha="right", fontsize=8, color=RED)
    return figure


def shows_signal(figure: Figure) -> bool:
    """Return whether the figure was marked as one that shows recorded signal."""
    return figure.get_gid() == _SIGNAL


def time_unit(duration_s: float) -> tuple[str, float]:
    """Return the unit for a time axis of this length, and the seconds in that unit."""
    return ("h", 3600.0) if duration_s > 3 * 3600 else ("min", 60.0) if duration_s > 1200 else ("s", 1.0)


def peaks_of(x: NDArray[Any], y: NDArray[Any], positions: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the x and y of a line, downsampled by taking maxima, with a gap wherever the positions jump."""
    breaks = np.flatnonzero(np.diff(positions) != 1) + 1
    firsts = np.union1d(np.arange(0, len(x), max(1, len(x) // _COLUMNS)), breaks)
    before = np.searchsorted(firsts, breaks)
    return np.insert(x[firsts], before, np.nan), np.insert(np.maximum.reduceat(y, firsts, dtype=float), before, np.nan)


def as_data_uri(figure: Figure) -> str:
    """Return a figure as a PNG in a data URI, so that a page needs no other file."""
    png = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name may be in any script
        figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
