"""From the arguments of `hwtrain.train` to the settings of a job. Networks and arrays are passed as files."""

import dataclasses
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import cloudpickle
import numpy as np
from omegaconf import OmegaConf

from hwtrain.chips import Hardware
from hwtrain.config.access import MEASURED_KEYS
from hwtrain.config.compose import GROUPS, absolute, for_hydra, value_of
from hwtrain.config.spelling import hydra_value, quoted
from hwtrain.errors import UserError
from hwtrain.frontend import FrontEnd
from hwtrain.launch.command_line import launch
from hwtrain.recordings.formats.bundles import hold_same_data, write_bundle
from hwtrain.runs.finished import Run
from hwtrain.utils.files import replacing


def train_with(overrides: Sequence[str], settings: dict[str, Any], config_dir: object) -> Run:
    """Train with command-line `overrides` and keyword `settings`, whose model and data may be objects."""
    if not_text := [override for override in overrides if not isinstance(override, str)]:
        raise UserError(
            f"train got a {type(not_text[0]).__name__} in place of KEY=VALUE. Give model= and data= by name."
        )
    settings = {key: _plain(value) for key, value in settings.items() if value is not None or key not in GROUPS}
    network, data = (
        None if isinstance(settings.get(key, ""), str | Mapping) else settings.pop(key) for key in ("model", "data")
    )
    # The strings come last, so that they can change a field of a hardware dataclass.
    words = [*(word for key, value in settings.items() for word in _as_overrides(key, value)), *overrides]
    with tempfile.TemporaryDirectory() as scratch:
        if network is not None:
            words = [*_network_overrides(network, Path(scratch), words), *words]
        if data is not None:
            words = [*_data_overrides(data, Path(scratch), words), *words]
        directory = None if config_dir is None else str(config_dir)
        folder = launch("train", words, sweep=False, show_config=False, config_dir=directory)
    return Run(cast(Path, folder), trust=True)


def _plain(value: Any) -> Any:
    """Return an OmegaConf node, a hardware dataclass or a NumPy scalar as plain Python values."""
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    if isinstance(value, Hardware | FrontEnd):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(cast(Any, value))}
        if measured := [key for key in MEASURED_KEYS if fields.get(key)]:
            raise UserError(f'a run keeps its {measured[0]} as a file. Give "hardware.{measured[0]}=FILE" instead.')
        return {key: field for key, field in fields.items() if key not in MEASURED_KEYS}
    return value.item() if isinstance(value, np.generic) else value


def _as_overrides(key: str, value: Any) -> Iterator[str]:
    """Yield a keyword argument as KEY=VALUE strings."""
    if isinstance(value := _plain(value), Mapping):
        for name, inner in value.items():
            yield from _as_overrides(f"{key}.{name}", inner)
    elif key in GROUPS and isinstance(value, str):
        yield f"{key}={value}"
    else:
        try:
            yield f"{key}={hydra_value(value)}"
        except UserError as error:
            raise UserError(f"{key}: {error}") from error


def _given(key: str, words: Sequence[str]) -> Any:
    return value_of(key, [for_hydra(word, False) for word in words if word.lstrip("+").startswith(f"{key}=")])


def _network_overrides(network: object, scratch: Path, words: Sequence[str]) -> list[str]:
    """Pickle the network to a file, and return the settings that name it."""
    if not callable(network):
        raise UserError(
            f"model is a {type(network).__name__}. Give a name, an nn.Module, or a function that makes one."
        )
    if _given("model", words) not in (None, "torch"):
        raise UserError(f"model={_given('model', words)} cannot be combined with a network from Python. Leave it out.")
    try:
        (path := scratch / "network.pkl").write_bytes(cloudpickle.dumps(network))
    except Exception as error:
        raise UserError(f"the network cannot be saved with the run: {error}. Give a class that builds it.") from error
    return ["model=torch", f"model.pickle={quoted(path)}"]


def _data_overrides(data: object, scratch: Path, words: Sequence[str]) -> list[str]:
    """Write the data to a file, and return the settings that name it. The file is kept only if `data.root` names it."""
    if _given("data", words) is not None:
        raise UserError(f"data={_given('data', words)} cannot be combined with data from Python. Leave it out.")
    segment_samples = write_bundle(bundle := scratch / "data.npz", data, _given("data.sample_rate_hz", words))
    if (root := _given("data.root", words)) is not None:
        if (kept := absolute(root)).exists() and not (kept.is_file() and hold_same_data(kept, bundle)):
            raise UserError(f"data.root={kept} exists, and does not hold this data. Give a new file to keep it in.")
        with replacing(kept) as draft:
            shutil.copyfile(bundle, draft)
    chosen = ["data=arrays", f"data.root={quoted(bundle)}"] if root is None else ["data=arrays"]
    sized = any(_given(f"data.{key}", words) is not None for key in ("window_samples", "window_s", "resample_hz"))
    if segment_samples and not sized and _given("model", words) == "torch":  # a network expects whole segments
        chosen += [f"data.window_samples={segment_samples}", "data.max_rate_hz=null"]
    return chosen
