"""High-frequency oscillations: brief events that are marked and found on each channel by itself."""

from hwtrain.tasks.hfo.kind import Hfos

KIND = Hfos
