"""One set of channels for all the files of a corpus."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.channels import Derivation, derive, is_excluded, left_out, listed
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Source
from hwtrain.recordings.windowing.bad_channels import avoiding_bad, without_marks
from hwtrain.recordings.windowing.montages import Header, class_shares, headers_of, require_channels, usual_channels
from hwtrain.recordings.windowing.strays import Strays
from hwtrain.utils.notes import some_of

_FEWEST_SHARED = 0.25  # of the smallest file's channels; if the files share fewer names, they do so by chance


class Matched(NamedTuple):
    """The channels that a corpus uses, and how each of its files gives them."""

    names: tuple[str, ...]
    derivations: list[list[Derivation]]  # for each source
    notes: list[str]


def match_channels(sources: Sequence[Source], wanted: Sequence[str], excluded: Sequence[str]) -> Matched:
    """Return what `match_recordings` does, for files without labels."""
    return match_recordings([Recording(source.path.name, source) for source in sources], wanted, excluded)


def match_recordings(recordings: Sequence[Recording], wanted: Sequence[str], excluded: Sequence[str]) -> Matched:
    """Return the wanted channels, or else those that most files have or can build: by position if they share no name.

    A channel is flat in a recording that lacks it or marks it as bad.
    """
    headers, by_name = headers_of(recordings, excluded), None
    if wanted:
        if not (kept := [name for name in wanted if not is_excluded(name, excluded)]):
            raise UserError("data.exclude_channels leaves no channel of data.channels. Exclude fewer.")
        names, derivations, notes = _as_wanted([header.source for header in headers], kept)
    else:
        for header in headers:
            require_channels(header)
        names, derivations, notes = (by_name := _shared(headers, recordings)) or _by_position(headers)
        reasons = ((name, why) for header in headers for name, why in left_out(header.source).items())
        if unwanted := [f"{name} ({why})" for name, why in reasons if name not in names]:
            notes.append(f"These channels were left out: {some_of(unwanted, 10)}. data.channels can name them.")
    of_recording = {r: each for header, each in zip(headers, derivations, strict=True) for r in header.recordings}
    matched = Matched(names, [of_recording[recording] for recording in recordings], notes)
    return _without_bad(matched, recordings, may_drop=by_name is not None)


def own_channels(recordings: Sequence[Recording], keeps_bad: bool) -> Matched:
    """Return the one channel that each recording names or, whatever its name, the only one that its file has."""
    derivations = []
    for recording in recordings:
        source, names = recording.source, list(listed(recording.source))
        names = names if len(names) == 1 else [str(recording.channel)]
        (own,) = _as_wanted([source], names).derivations
        derivations.append(own if keeps_bad else avoiding_bad(source, names, own))
    bad = [recording.name for recording, (own,) in zip(recordings, derivations, strict=True) if not own]
    notes = [f"These channels are marked bad, and were left out: {some_of(bad, 10)}."]
    return Matched(("1",), derivations, notes if bad else [])


def pinned_channels(sources: Sequence[Source], names: tuple[str, ...], excluded: Sequence[str]) -> Matched:
    """Return a saved run's channels, found by name or else by position, even where they are marked bad.

    One that the files do not give is flat.
    """
    headers = {tuple(source.channels): source for source in sources}
    is_numbered = names == _numbers(len(names)) and len(headers) > 1 and not all(source.named for source in sources)
    derivations, lacking = {}, []
    for key, source in headers.items():
        # A pair may need an electrode that is no longer taken for a brain signal.
        pairs = zip(derive(source, names), derive(without_marks(source), names), strict=True)
        derived: Sequence[Derivation | None] = [one or other for one, other in pairs]
        if is_numbered or not any(derived):
            unwanted, channels = left_out(source), listed(source)
            indices = [index for name, index in channels.items() if not is_excluded(name, excluded)]
            fit = [channels[name] for name in channels if name not in unwanted and channels[name] in indices]
            derived = [*(((index, 1),) for index in fit or indices), *[()] * len(names)][: len(names)]
        lacking += [name for name, derivation in zip(names, derived, strict=True) if derivation is None]
        derivations[key] = [derivation or () for derivation in derived]
    notes = [f"These channels of the run are not read as signals now, and are flat: {some_of(lacking)}."]
    return Matched(names, [derivations[tuple(source.channels)] for source in sources], notes if lacking else [])


def check_exclusions(sources: Sequence[Source], wanted: Sequence[str], excluded: Sequence[str]) -> None:
    """Require that every excluded name matches a channel, since a misspelt one would leave the channel in."""
    names = list(dict.fromkeys([*wanted, *(name for source in sources for name in listed(source))])) if excluded else []
    for exclusion in excluded:
        if not any(is_excluded(name, [exclusion]) for name in names):
            raise UserError(
                f"data.exclude_channels has {exclusion}, which is not a channel. There are {some_of(names)}."
            )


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


def _shared(headers: Sequence[Header], recordings: Sequence[Recording]) -> Matched | None:
    """Return the usual channels and how each header gives them, or None if they cannot be matched by name."""
    namer, names = usual_channels(headers, Strays(recordings).weights, in_each_class=True)
    fewest = min(len(header.offered) for header in headers)
    if len(names) < _FEWEST_SHARED * fewest or not (namer.source.named or len(headers) == 1):
        return None
    derivations, renamed, lacking, lost = [], list[str](), list[str](), list[str]()
    for header in headers:
        if not any(derived := header.derive(names)):
            if len(header.offered) != len(names):
                return None
            derived = [((header.brain[name], 1),) for name in header.offered]
            renamed += [recording.name for recording in header.recordings]
        derivations.append(derived)
        absent = [name for name, derivation in zip(names, derived, strict=True) if not derivation]
        lacking += [f"{name} in {recording.name}" for name in absent for recording in header.recordings]
        used = {index for derivation in derived for index, _ in derivation}
        lost += [name for name in header.offered if header.brain[name] not in used]
    without = (r.name for header in headers if lost and not all(header.derive(lost[:1])) for r in header.recordings)
    notes = {
        f"These channels were left out, since recordings such as {some_of(without)} lack them: {some_of(lost)}.": lost,
        f"Some recordings lack channels that most have, which are left out there: {some_of(lacking)}.": lacking,
        f"The channels of {some_of(renamed)} have other names than the rest, and were matched by position.": renamed,
    }
    return Matched(tuple(names), derivations, [note for note, found in notes.items() if found])


def _by_position(headers: Sequence[Header]) -> Matched:
    most = max(len(header.offered) for header in headers)
    derivations: list[list[Derivation]] = [
        [((header.brain[name], 1),) for name in header.offered] + [()] * (most - len(header.offered))
        for header in headers
    ]
    notes = ["The recordings share too few channel names, so their channels were matched by position."]
    notes = notes if most > 1 else []
    if fewer := [r.name for header in headers if len(header.offered) < most for r in header.recordings]:
        fewest = min(len(header.offered) for header in headers)
        notes.append(
            f"The recordings have {fewest} to {most} channels. Those with fewer were filled with flat ones: "
            f"{some_of(fewer)}."
        )
    return Matched(_numbers(most), derivations, notes)


def _without_bad(matched: Matched, recordings: Sequence[Recording], may_drop: bool) -> Matched:
    """Make each channel flat where it is marked bad. With `may_drop`, one that is so in most of a class is dropped."""
    names, pairs = matched.names, zip(recordings, matched.derivations, strict=True)
    derivations = [avoiding_bad(recording.source, names, derived) for recording, derived in pairs]
    if derivations == matched.derivations:
        return matched
    was_there, is_there = (
        np.array([[bool(each) for each in row] for row in rows]) for rows in (matched.derivations, derivations)
    )
    if not is_there.any():
        raise UserError(
            f"every channel to use is marked bad, as {some_of(names)} in {recordings[0].source.path}. "
            "Remove the marks of the good ones, or name others in data.channels."
        )
    is_bad, is_kept = was_there & ~is_there, np.ones(len(names), bool)
    if may_drop:  # a model could tell a class by a channel that is mostly flat in it
        is_kept &= (class_shares([[recording] for recording in recordings]) @ is_bad <= 0.5 + 1e-9).all(axis=0)
        if not is_there[:, is_kept].any(axis=1).all():  # some recording would have no channel left
            is_kept |= is_there.any(axis=0)
    notes = list(matched.notes)
    for chosen, extent in ((~is_kept, "of all recordings"), (is_kept, "there")):
        if places := [f"{names[k]} in {recordings[row].name}" for row, k in np.argwhere(is_bad & chosen).tolist()]:
            notes.append(f"These channels are marked bad, and are left out {extent}: {some_of(places, 10)}.")
    kept = np.flatnonzero(is_kept).tolist()
    return Matched(tuple(names[k] for k in kept), [[row[k] for k in kept] for row in derivations], notes)


def _numbers(count: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, count + 1))
