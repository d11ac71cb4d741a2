"""Training and opening runs from Python. Nothing heavy is imported until one of these is called."""

from os import PathLike
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hwtrain.runs.finished import Run


def train(
    *overrides: str, model: Any = None, data: Any = None, config_dir: str | PathLike[str] | None = None, **settings: Any
) -> "Run":
    """Do what `hwtrain train` does, and return the finished run.

    It leaves the caller's random numbers, environment, warning filters, Hydra and W&B run as they were.

    Args:
        *overrides: Settings as the command line has them, such as `"hardware.adc_bits=5"`.
        model: The name of a model, such as `"bayes"`, or a network for `model=torch`. That is an `nn.Module`, or a
            class or a function that makes one. These get `n_chans`, `n_times`, `n_outputs` and `sfreq` where their
            signatures have them.
        data: The name of a corpus, such as `"bonn"`, or the data itself: `(segments_v, labels)` or
            `(segments_v, labels, subjects)` with segments of (segments, channels, samples) in volts, MNE's `Epochs`,
            MNE's `Raw` with its annotations as the events, or a list of either. Arrays need `data.sample_rate_hz`.
        config_dir: A folder with config groups of your own.
        **settings: Any other setting, such as `chips=50` or `hardware="pcm"`. A dict sets the keys of a group, as in
            `hardware={"adc_bits": 5}`, and so does a hardware dataclass.

    Returns:
        The run, as `load` would give it.

    Raises:
        hwtrain.errors.UserError: A setting or the data is not valid. This is a `ValueError`.
    """
    from hwtrain.parallel.isolation import keeping_callers_state

    with keeping_callers_state():
        from hwtrain.launch.from_python import train_with

        return train_with(overrides, {"model": model, "data": data, **settings}, config_dir)


def load(run: str | PathLike[str], *, trust: bool = False) -> "Run":
    """Open a folder that a command has finished writing.

    Args:
        run: The folder.
        trust: Whether the run's model may import and call code that is not hwtrain's, such as your own network.
            The summary and the tables need no trust.

    Returns:
        The run, with its `summary`, its `tables` and, if it was trained, its `model`.

    Raises:
        hwtrain.errors.UserError: The folder is not a finished run.
    """
    from hwtrain.parallel.isolation import keeping_callers_state

    with keeping_callers_state():
        from hwtrain.runs.finished import Run

        return Run(run, trust=trust)
