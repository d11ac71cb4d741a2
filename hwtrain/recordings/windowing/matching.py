"""One set of channels for all the files of a corpus."""

from collections.abc import Sequence
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.channels import Derivation, derive, is_excluded, left_out, listed, usable
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Source
from hwtrain.utils.notes import some_of


class Matched(NamedTuple):
    """The channels that a corpus uses, and how each of its files gives them."""

    names: tuple[str, ...]
    derivations: list[list[Derivation]]  # for each source
    notes: list[str]


def match_channels(sources: Sequence[Source], wanted: Sequence[str], excluded: Sequence[str]) -> Matched:
    """Return the wanted channels, or else those that all files have or can build: by position if they share no name."""
    kinds = {tuple(source.channels): source for source in reversed(sources)}  # most files have the same header
    examples = list(kinds.values())[::-1]
    if wanted:
        names, derivations, notes = _as_wanted(examples, _without(wanted, excluded, "data.channels"))
    else:
        offered = [_without(list(usable(source)), excluded, str(source.path)) for source in examples]
        names, derivations, notes = _shared(examples, offered) or _by_position(examples, offered)
        if unwanted := [f"{name} ({why})" for source in examples for name, why in left_out(source).items()]:
            notes.append(f"These channels were left out: {some_of(unwanted, 10)}. data.channels can name them.")
    by_kind = {tuple(source.channels): channels for source, channels in zip(examples, derivations, strict=True)}
    return Matched(names, [by_kind[tuple(source.channels)] for source in sources], notes)


def own_channels(recordings: Sequence[Recording]) -> Matched:
    """Return the one channel that each recording names or, whatever its name, the only one that its file has."""
    derivations = []
    for recording in recordings:
        names = list(listed(recording.source))
        derivations += _as_wanted(
            [recording.source], names if len(names) == 1 else [str(recording.channel)]
        ).derivations
    return Matched(("1",), derivations, [])


def pinned_channels(sources: Sequence[Source], names: tuple[str, ...], today: list[list[Derivation]]) -> Matched:
    """Return a saved run's channels, found by name or else by position. One that the files do not give is flat."""
    derivations, lacking = [], []
    for source, usual in zip(sources, today, strict=True):
        derived = derive(source, names)
        if not any(derived):
            derived = [*usual, *[None] * len(names)][: len(names)]
        lacking += [name for name, derivation in zip(names, derived, strict=True) if derivation is None]
        derivations.append([derivation or () for derivation in derived])
    notes = [f"These channels of the run are not read as signals now, and are flat: {some_of(lacking)}."]
    return Matched(names, derivations, notes if lacking else [])


def check_exclusions(sources: Sequence[Source], wanted: Sequence[str], excluded: Sequence[str]) -> None:
    """Require that every excluded name matches a channel, since a misspelt one would leave the channel in."""
    names = list(dict.fromkeys([*wanted, *(name for source in sources for name in listed(source))])) if excluded else []
    for exclusion in excluded:
        if not any(is_excluded(name, [exclusion]) for name in names):
            raise UserError(
                f"data.exclude_channels has {exclusion}, which is not a channel. There are {some_of(names)}."
            )


def _without(names: Sequence[str], excluded: Sequence[str], place: str) -> list[str]:
    if not (kept := [name for name in names if not is_excluded(name, excluded)]):
        raise UserError(f"data.exclude_channels leaves no channel of {place}. Exclude fewer.")
    return kept


def _as_wanted(sources: Sequence[Source], names: list[str]) -> Matched:
    derivations = []
    for source in sources:
        derived = derive(source, names)
        if lacking := [name for name, derivation in zip(names, derived, strict=True) if derivation is None]:
            remedy = "Change data.channels" if source.named else "Name its channels with data.channel_names"
            raise UserError(
                f"{source.path} has no channel {some_of(lacking)}, and none to build it from: "
                f"it has {some_of(listed(source))}. {remedy}."
            )
        derivations.append([derivation for derivation in derived if derivation is not None])
    return Matched(tuple(names), derivations, [])


def _shared(sources: Sequence[Source], offered: list[list[str]]) -> Matched | None:
    if not all(source.named for source in sources) and len(sources) > 1:
        return None

    def everywhere(names: list[str]) -> list[str]:
        by_name = zip(*(derive(source, names) for source in sources), strict=True)
        return [name for name, in_files in zip(names, by_name, strict=True) if None not in in_files]

    if not (names := max(map(everywhere, offered), key=len)):
        return None
    matched = _as_wanted(sources, names)
    lost = [
        name
        for source, own_names, derivations in zip(sources, offered, matched.derivations, strict=True)
        for name, index in usable(source).items()
        if name in own_names and not any(index == used for derivation in derivations for used, _ in derivation)
    ]
    if lost:
        matched.notes.append(f"These channels were left out, since not all recordings have them: {some_of(lost)}.")
    return matched


def _by_position(sources: Sequence[Source], offered: list[list[str]]) -> Matched:
    most = max(map(len, offered))
    derivations: list[list[Derivation]] = [
        [((listed(source)[name], 1),) for name in names] + [()] * (most - len(names))
        for source, names in zip(sources, offered, strict=True)
    ]
    notes = ["The recordings share no channel name, so their channels were matched by position."] if most > 1 else []
    if (fewest := min(map(len, offered))) < most:
        notes.append(f"The recordings have {fewest} to {most} channels. Those with fewer were filled with flat ones.")
    return Matched(tuple(str(number) for number in range(1, most + 1)), derivations, notes)
