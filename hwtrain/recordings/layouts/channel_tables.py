"""BIDS's channels.tsv, which says which channels are bad or no brain signal."""

from pathlib import Path

from hwtrain.recordings.annotations.recording_names import stems_of
from hwtrain.recordings.channels import same_channel
from hwtrain.recordings.layouts.bids import Tree
from hwtrain.recordings.layouts.inventory import Inventory
from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.named import Wanted, read_named
from hwtrain.utils.notes import note, some_of

_BRAIN_TYPES = ("EEG", "ECOG", "SEEG", "DBS", "LFP", "", "N/A")
_COLUMNS = {name: Wanted([name], is_optional=name != "name") for name in ("name", "type", "status")}


def read_channel_table(source: Source) -> None:
    """Mark a source's channels by the table that is named after it, or that it inherits."""
    beside = {file.name.casefold(): file for file in source.path.parent.iterdir()}
    own = [beside[name] for name in _names(source.path.name) if name in beside]
    if tables := own or Tree().inherited(source.path, "channels.tsv")[-1:]:
        _mark_channels(source, tables[0])


def read_channel_tables(inventory: Inventory) -> None:
    """Do the same for all sources of a folder."""
    unused = {name.casefold(): name for name in inventory.left_out}
    for name, source in inventory.sources.items():
        own = [inventory.root / unused[table] for table in _names(name) if table in unused]
        if tables := own or inventory.bids.inherited(source.path, "channels.tsv")[-1:]:
            _mark_channels(source, tables[0])
            inventory.left_out.pop(inventory.name_of(tables[0]), None)


def _names(name: str) -> list[str]:
    stem = name.casefold().rpartition(".")[0]
    return [f"{start}_channels.tsv" for start in (*stems_of(stem), name.casefold())]


def _mark_channels(source: Source, path: Path) -> None:
    table, columns = read_named(path, _COLUMNS)
    names = columns["name"].cells
    kinds, states = (columns[key].cells if key in columns else [""] * len(names) for key in ("type", "status"))
    reasons = {
        name: "marked bad" if status.casefold() == "bad" else "" if kind.upper() in _BRAIN_TYPES else f"of type {kind}"
        for name, kind, status in zip(names, kinds, states, strict=True)
    }
    present = [channel.name for channel in source.channels]
    unlisted, unknown = [name for name in present if name not in reasons], []
    for name in (name for name in names if name not in present):  # it may be in another spelling
        matching = [other for other in unlisted if same_channel(name, other)]
        reasons |= dict.fromkeys(matching, reasons[name])
        unknown += [] if matching else [name]
    if unknown:
        note(table.name, f"names channels that its recording lacks: {some_of(unknown)}")
    table.account(columns.values())
    source.mark_unfit(reasons.get(name, "") for name in present)
