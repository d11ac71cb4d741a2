"""The optional abilities of a model. A model has an ability if it has the members of that protocol."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from torch import Tensor

from hwtrain.chips import Chip, Hardware
from hwtrain.training.corpus import Epochs, Task

Exported = tuple[Mapping[str, bytes], Mapping[str, Any]]  # files by their names, and the manifest
Design = dict[str, Any]  # dotted keys of the settings, and their values


class Stream(Protocol):
    """A running model, as a function from signals to outputs. A model with state keeps it from call to call."""

    def __call__(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return the outputs for signals of (windows, channels, samples).

        `run_positions` counts, for each window, those that came before it without a break. Without it, the windows
        are independent.
        """


class CellMap(NamedTuple):
    """A heat map of one part of a chip, such as a tile's conductances."""

    title: str
    values: Tensor  # (rows, columns)
    quantity: str  # with its unit
    marks: Mapping[str, Tensor]  # named masks of cells to point out


class Activity(NamedTuple):
    """The filtered signals and the spikes inside a spiking network, for a segment of one channel."""

    bands_hz: Sequence[tuple[float, float]]
    filtered_v: Tensor  # (bands, samples)
    inputs: Tensor  # (2 x bands, steps): UP and DOWN of each band
    spikes: Tensor  # (neurons, steps)


class Variant(NamedTuple):
    """A smaller version of a model, on one chip."""

    pairs: int  # of a feature and a channel
    power_w: float  # as its paper counts it
    stream: Stream
    average_power_w: float | None = None  # of the whole chip


class SecondOpinion(NamedTuple):
    """A model's last stage as MemTorch simulates it, to check hwtrain's own simulation."""

    on_chips: Callable[[Sequence[Chip], Epochs], Stream]
    unexpressed: Sequence[str]  # the hardware's settings that MemTorch cannot simulate


@runtime_checkable
class Exports(Protocol):
    """A model that `hwtrain export` can write as files for other tools. The first of `formats` is the default."""

    formats: Sequence[str]

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the last stage on a chip in one of the `formats`, as files and a manifest."""


@runtime_checkable
class Transfers(Protocol):
    """A model that can start from another run's, with `transfer.run`."""

    def start_from(self, weights: Mapping[str, Tensor], epochs: int) -> None:
        """Take over another model's state dict, and train only the last layers, for `epochs` in each stage."""


@runtime_checkable
class MeasuresActivity(Protocol):
    """A model whose cost depends on its data, as spike rates do. `measured_for_cost` may name what it measures."""

    def measure(self, hardware: Hardware, training: Epochs) -> None:
        """Run the last stage on this hardware, and store the activity that `cost` needs."""


@runtime_checkable
class KeepsSignal(Protocol):
    """A model whose `signal_buffers` hold segments of the recordings. They are uploaded to W&B only on request."""

    signal_buffers: Sequence[str]


@runtime_checkable
class HasFingerprint(Protocol):
    """A model that its settings do not fully describe, such as a user's network."""

    def fingerprint(self) -> str:
        """Return a digest that changes with the model's code, so that a run is not resumed with another."""


@runtime_checkable
class RunsInMemTorch(Protocol):
    """A model that `eval backend=memtorch` can score a second time."""

    def second_opinion(self, hardware: Hardware) -> SecondOpinion:
        """Return the last stage as MemTorch would simulate it on this hardware."""


@runtime_checkable
class Searchable(Protocol):
    """A class of models whose designs `hwtrain search` can try. `design_columns` gives headings for their keys."""

    design_columns: Mapping[str, str]

    @staticmethod
    def designs(config: Mapping[str, Any], task: Task, seed: int) -> Iterator[Design]:
        """Yield the candidates that the `search` settings allow, starting with the default design."""


@runtime_checkable
class ListsDesign(Protocol):
    """A model with analog settings that the report lists."""

    def design(self) -> list[dict[str, float | str]]:
        """Return the analog settings of the last stage, with a row for each part."""


@runtime_checkable
class DrawsCells(Protocol):
    """A model whose chip the report can draw as heat maps."""

    def cell_maps(self, hardware: Hardware, chip: Chip, training: Epochs) -> list[CellMap]:
        """Return heat maps of the last stage on a chip."""


@runtime_checkable
class ComparesRules(Protocol):
    """A model with other decision `rules`, whose ROC curves the report compares."""

    rules: Sequence[str]

    def rule_scores(self, hardware: Hardware, chip: Chip) -> Stream:
        """Return a stream whose outputs are (rules, windows), and higher for the positive class."""


@runtime_checkable
class HasVariants(Protocol):
    """A model with smaller versions, whose scores the report plots against their size and their power."""

    def variants(self, hardware: Hardware, chip: Chip, figures: Mapping[str, Any]) -> Sequence[Variant]:
        """Return each smaller version on a chip. `figures` are the `cost` settings."""


@runtime_checkable
class ShowsSpikes(Protocol):
    """A model whose spikes the report on HFOs can plot."""

    def activity(self, start_v: Tensor, signal_v: Tensor, hardware: Hardware, chip: Chip) -> Activity | None:
        """Return the last stage's response to the segment `signal_v`. `start_v` is the start of its channel."""


def signal_keys(model: Any) -> list[str]:
    """Return the keys of a model's state dict that hold recorded signal."""
    names = model.signal_buffers if isinstance(model, KeepsSignal) else ()
    return [key for key in model.state_dict() if key.rpartition(".")[2] in names]
