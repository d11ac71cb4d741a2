"""A recording, as every reader delivers it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Recording:
    """A stretch of signal that belongs to one class."""

    name: str  # unique in its corpus, and the same wherever the files lie
    signal_v: NDArray[np.float32]  # (channels, samples)
    sample_rate_hz: float
    channels: tuple[str, ...]
    label: int
    subject: str | None = None
