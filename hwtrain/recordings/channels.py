"""Matching channel names across spellings, and building bipolar pairs from the channels that a file has."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from functools import lru_cache

from hwtrain.errors import check_names
from hwtrain.recordings.signal_names import other_signals
from hwtrain.recordings.source import Channel, Source

Derivation = tuple[tuple[int, int], ...]  # a sum of a file's channels, each with a sign; empty is a flat channel

DOUBLE_BANANA = (
    *("FP1-F7", "F7-T7", "T7-P7", "P7-O1", "FP1-F3", "F3-C3", "C3-P3", "P3-O1", "FP2-F4", "F4-C4", "C4-P4", "P4-O2"),
    *("FP2-F8", "F8-T8", "T8-P8", "P8-O2", "FZ-CZ", "CZ-PZ"),
)
TCP = (
    *("FP1-F7", "F7-T3", "T3-T5", "T5-O1", "FP2-F8", "F8-T4", "T4-T6", "T6-O2", "A1-T3", "T3-C3", "C3-CZ", "CZ-C4"),
    *("C4-T4", "T4-A2", "FP1-F3", "F3-C3", "C3-P3", "P3-O1", "FP2-F4", "F4-C4", "C4-P4", "P4-O2"),
)
_MONTAGES = {"double_banana": DOUBLE_BANANA, "tcp": TCP}

_SAME_ELECTRODE = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "01": "O1", "02": "O2"}
_COMMON_REFERENCES = ("", "REF", "LE", "AR", "AVG", "AV", "CAR")
_KIND = re.compile(r"^(I?EEG|SEEG|ECOG|POL)[\s_:.]+(?=\S)")
REPEATED = "repeated"

_DUMMY = re.compile(r"[\W_]+([0-9])?")  # placeholder channels with names such as "-"
_SLOWEST_SHARE = 0.25  # a channel below this share of the file's rate is left out by default


def channel_list(setting: object) -> list[str]:
    """Return the channel names in `data.channels`, with the name of a montage replaced by its pairs."""
    names = check_names("data.channels", setting)
    return list(dict.fromkeys(channel for name in names for channel in _MONTAGES.get(name.lower(), [name])))


@lru_cache(maxsize=4096)
def electrodes(name: str) -> tuple[str, str]:
    """Return a channel's electrode and its reference, in one spelling. `EEG Fp1` has the reference ''."""
    spelt = name.strip().upper().removesuffix(" (*)")  # LabChart's sign for a channel without a unit of its own
    parts = [part.strip(" .") for part in _KIND.sub("", spelt).replace("\N{EN DASH}", "-").split("-")]
    if len(parts) == 3 and parts[2] == "0":  # MNE's name for the first of two with one label
        parts.pop()
    if len(parts) != 2 or (parts[1].isdigit() and not parts[0][-1:].isdigit()):
        return _SAME_ELECTRODE.get(whole := "-".join(parts), whole), ""
    first, second = parts[0], _KIND.sub("", parts[1])
    if second.isdigit() and second not in _SAME_ELECTRODE:  # AHR3-4 is AHR3 against AHR4
        second = first.rstrip("0123456789") + second
    return _SAME_ELECTRODE.get(first, first), _SAME_ELECTRODE.get(second, second)


def same_channel(one: str, other: str) -> bool:
    """Return whether two names mean one channel. All common references, such as REF and AVG, count as the same."""
    (first, reference), (second, other_reference) = electrodes(one), electrodes(other)
    return first == second and (reference == other_reference or {reference, other_reference} <= {*_COMMON_REFERENCES})


def is_excluded(name: str, excluded: Sequence[str]) -> bool:
    """Return whether a channel is excluded, by its own name or by that of an electrode in it."""
    return any(
        same_channel(name, other) or any(same_channel(end, other) for end in electrodes(name)) for other in excluded
    )


def listed(source: Source) -> dict[str, int]:
    """Return the index of each channel by name, without placeholders. A repeated name is numbered, as in `T8-P8 #2`."""
    seen: Counter[str] = Counter()
    names = {}
    for index, channel in enumerate(source.channels):
        if not _DUMMY.fullmatch(channel.name):
            seen[name := channel.name or str(index + 1)] += 1
            names[name if seen[name] == 1 else f"{name} #{seen[name]}"] = index
    return names or {str(index + 1): index for index in range(len(source.channels))}


def left_out(source: Source) -> dict[str, str]:
    """Return the channels that are used only when they are asked for, each with the reason."""
    names, rate_hz = listed(source), source.sample_rate_hz
    others = other_signals([source.channels[i].name for i in names.values() if not source.channels[i].unfit])
    reasons = {name: _why_left_out(name, source.channels[index], others, rate_hz) for name, index in names.items()}
    return {name: reason for name, reason in reasons.items() if reason}


def usable(source: Source) -> dict[str, int]:
    """Return the index of each channel that is used by default, by its name. There may be none."""
    unwanted = left_out(source)
    return {name: index for name, index in listed(source).items() if name not in unwanted}


def derive(source: Source, wanted: Sequence[str]) -> list[Derivation | None]:
    """Return how to compute each wanted channel from the file's, or None for one that cannot be.

    A channel that the file lacks is the shortest sum of its channels: A-C is (A-B) + (B-C), or (A-REF) - (C-REF).
    """
    names = listed(source)
    links: dict[str, list[tuple[str, int, int]]] = {}
    for name, index in (usable(source) or names).items():
        electrode, reference = electrodes(name)
        links.setdefault(electrode, []).append((reference, index, 1))
        links.setdefault(reference, []).append((electrode, index, -1))

    def one(name: str) -> Derivation | None:
        index = names.get(name, next((names[label] for label in names if same_channel(label, name)), None))
        if index is not None:
            return ((index, 1),)
        begin, end = electrodes(name)
        if end in _COMMON_REFERENCES or begin == end:
            return None
        chains: dict[str, Derivation] = {begin: ()}
        waiting = deque([begin])
        while waiting and end not in chains:
            here = waiting.popleft()
            for there, link, sign in links.get(here, ()):
                if there not in chains:
                    chains[there] = (*chains[here], (link, sign))
                    waiting.append(there)
        return chains.get(end)

    return [one(name) for name in wanted]


def _why_left_out(name: str, channel: Channel, others: set[str], rate_hz: float) -> str:
    if channel.unfit:
        return channel.unfit
    if channel.name in others:
        return "not a brain signal"
    if name != channel.name and channel.name and electrodes(channel.name)[1]:
        return REPEATED
    return f"at {channel.sample_rate_hz:g} Hz" if channel.sample_rate_hz < _SLOWEST_SHARE * rate_hz else ""
