"""BIDS's channels.tsv, which says which channels are bad and which are no brain signal."""

from pathlib import Path

from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.named import Wanted, read_named
from hwtrain.utils.notes import note, some_of

_BRAIN_TYPES = ("EEG", "ECOG", "SEEG", "DBS", "LFP", "", "N/A")
_WANTED = {name: Wanted([name], is_optional=name != "name") for name in ("name", "type", "status")}


def mark_channels(source: Source, path: Path) -> None:
    """Mark the source's channels that the table at `path` calls bad or no brain signal."""
    table, columns = read_named(path, _WANTED)
    names = columns["name"].cells
    kinds, states = (columns[key].cells if key in columns else [""] * len(names) for key in ("type", "status"))
    reasons = {
        name: "marked bad" if status.casefold() == "bad" else "" if kind.upper() in _BRAIN_TYPES else f"of type {kind}"
        for name, kind, status in zip(names, kinds, states, strict=True)
    }
    present = {channel.name for channel in source.channels}
    if unknown := [name for name in names if name not in present]:
        note(table.name, f"names channels that its recording lacks: {some_of(unknown)}")
    table.account(columns.values())
    source.channels = [
        channel._replace(unfit=channel.unfit or reasons.get(channel.name, "")) for channel in source.channels
    ]
