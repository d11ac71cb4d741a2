"""The base class of the synthetic corpora."""

from typing import Any

from hwtrain.errors import UserError, check_integer
from hwtrain.training.corpus import Corpus
from hwtrain.utils import limits


class Generated(Corpus):
    """A corpus that is made from `data.seed` and reads no files. Its reports say that the data is synthetic."""

    synthetic = True

    def __init__(self, *, root: None, seed: int, **common: Any) -> None:
        super().__init__(**common)
        if root is not None:
            raise UserError(
                f"data.root={root} is given, but synthetic data reads no files. Add data=folder or data=bonn."
            )
        check_integer("data.seed", seed, 0)
        self.seed = seed
        self.notes.append("The data is synthetic. These scores say nothing about real recordings.")

    def check_size(self, recordings: int, samples_in_each: float, keys: str) -> None:
        """Refuse more than can be generated in reasonable time and memory. `keys` are the settings to lower."""
        limits.check_limit("the synthetic data", recordings, limits.SYNTHETIC_RECORDINGS, "recordings", f"Lower {keys}")
        samples = recordings * samples_in_each
        limits.check_limit("the synthetic data", samples, limits.SYNTHETIC_SAMPLES, "samples", f"Lower {keys}")
