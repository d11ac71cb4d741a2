"""What all plots share. They use no pyplot state and no display."""

import base64
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

Data = Mapping[str, Any]  # the description of the corpus and its split

# Okabe and Ito's colours, which colour-blind readers can tell apart.
GREY, BLUE, ORANGE, GREEN, RED, PINK = "#7f7f7f", "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"

_STYLE: Any = {
    "text.parse_math": False,  # a class may be called anything
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def new_figure(width_in: float, height_in: float, data: Data) -> Figure:
    """A figure that carries its caveats, since it may be shown without the page."""
    figure = Figure((width_in, height_in), dpi=130, layout="constrained")
    caveats = ["synthetic data"] * data["synthetic"] + ["optimistic split"] * data["optimistic"]
    if caveats:
        figure.suptitle(", ".join(caveats), x=0.99, ha="right", fontsize=8, color=RED)
    return figure


def as_data_uri(figure: Figure) -> str:
    png = io.BytesIO()
    with styled():
        figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
