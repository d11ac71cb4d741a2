"""BIDS's split files: one recording in several parts, whose table of events counts from the start of the first."""

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.recording_names import SPLIT
from hwtrain.recordings.events import Event
from hwtrain.recordings.layouts.inventory import Inventory


def events_in_part(events: list[Event], table: str, name: str, inventory: Inventory) -> list[Event]:
    """Return a table's events for the recording `name`. If that is a part, they are the ones in it, from its start."""
    if not (match := SPLIT.search(name)) or SPLIT.search(table):
        return events
    number, source = int(match[1]), inventory.sources[name]

    def part(other: int) -> str:
        return f"{name[: match.start(1)]}{other:0{len(match[1])}}{name[match.end(1) :]}"

    if missing := [part(other) for other in range(1, number) if part(other) not in inventory.sources]:
        raise UserError(
            f"{table} counts its times from the first part of {name}, and {missing[0]} is not among the recordings. "
            "Give the folder with all parts, or leave out the later ones too."
        )
    begin_s = sum(inventory.sources[part(other)].duration_s for other in range(1, number))
    end_s = begin_s + source.duration_s if part(number + 1) in inventory.signals else float("inf")
    spans_s = ((max(event.onset_s, begin_s), min(event.end_s, end_s), event) for event in events)
    return [
        Event(round(onset_s - begin_s, 9), round(until_s - onset_s, 9), event.label)
        for onset_s, until_s, event in spans_s
        if onset_s < until_s or begin_s <= event.onset_s < end_s
    ]
