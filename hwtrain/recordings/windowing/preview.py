"""What training would decide about a corpus, for `hwtrain inspect`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hwtrain.config.yaml_files import preset
from hwtrain.errors import UserError, check_integer, check_names, check_number
from hwtrain.recordings.channels import channel_list
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Hints
from hwtrain.recordings.windowing.plan import Plan, Recipe, file_notes
from hwtrain.utils.notes import some_of

PREVIEW_KEYS = ("resample_hz", "max_rate_hz", "window_samples", "window_s")


class Preview(NamedTuple):
    """The decisions of a `Plan`, or the reason why there are none."""

    entry: dict[str, Any]  # in `inspect --json`
    left_out: dict[str, str]  # the reason, by the recording's name
    notes: list[str]


def preview(recordings: Sequence[Recording], settings: Mapping[str, Any], checks_sizes: bool) -> Preview:
    """Return the channels and the rate that training would use with these `data` settings, and what it would leave out.

    The recordings have only the events to detect.
    """
    data = preset("shared/windows.yaml")["data"] | preset("shared/files.yaml")["data"] | dict(settings)
    check_integer("data.window_samples", data["window_samples"], 2)
    for key in ("resample_hz", "max_rate_hz", "window_s"):
        check_number(f"data.{key}", data[key], above=0, or_none=True)
    recipe = Recipe(
        **{key: data[key] for key in PREVIEW_KEYS},
        channels=channel_list(data["channels"]),
        exclude_channels=check_names("data.exclude_channels", data["exclude_channels"]),
        hints=Hints(data["sample_rate_hz"]),
    )
    try:
        plan = Plan(recordings, recipe)
        if checks_sizes:
            plan.check_sizes()
    except UserError as error:
        return Preview({"error": str(error)}, {}, [f"Training would stop: {error}"])
    summary = f"Training would use these channels at {plan.sample_rate_hz:g} Hz: {some_of(plan.channels, 24)}."
    shown = file_notes(recordings)  # with each recording
    return Preview(
        {"channels": list(plan.channels), "sample_rate_hz": plan.sample_rate_hz},
        {recording.name: f"it {cause}" for recording, cause in plan.left_out.items()},
        [summary, *(note for note in plan.notes if note not in shown)] if len(recordings) > 1 else [],
    )
