"""What the corpora that are read from signal files share."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import median
from typing import Any

from hwtrain.errors import UserError, check_flag, check_names, check_number
from hwtrain.recordings.channels import channel_list
from hwtrain.recordings.event_files import UNNAMED
from hwtrain.recordings.events import Event, is_plain_background, names_background, names_seizure
from hwtrain.recordings.hfo_marks import RIPPLE, by_channel, kind_of, marks_of
from hwtrain.recordings.recording import Recording, some_of
from hwtrain.recordings.source import Absent, Hints
from hwtrain.tasks.kind import TaskKind
from hwtrain.tasks.prediction.labels import PreictalRule
from hwtrain.training.corpus import Corpus, Task, task_kind


class FileCorpus(Corpus):
    """A corpus of signal files, whose events are labelled for the task that `data.task` names.

    A subclass defines `find`. conf/shared/files.yaml explains the arguments, which are `data` settings.

    Attributes:
        root: The folder or file of the recordings, if one was given.
        wanted: The label or class to detect, if `data.positive` names one.
        hints: What the user says of files that do not say it themselves, such as their sampling rate.
        unlabelled_remedy: What the user can do about recordings without labels, for an error.
    """

    title = "recordings"
    hints: Hints
    unlabelled_remedy = "Add their labels, or move them away."

    def __init__(
        self,
        *,
        root: str | None,
        task: str,
        positive: str | None,
        channels: Sequence[str] | str | None,
        sample_rate_hz: float | None,
        max_rate_hz: float | None,
        instant_s: float,
        preictal_s: float,
        horizon_s: float,
        guard_s: float,
        skip_first_s: float,
        fit_window: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        kind: TaskKind = task_kind(task, asdict(PreictalRule(preictal_s, horizon_s, guard_s, skip_first_s)))
        check_number("data.max_rate_hz", max_rate_hz, above=0, or_none=True)
        check_number("data.instant_s", instant_s, above=0)
        check_flag("data.fit_window", fit_window)
        self.instant_s, self.fit_window = instant_s, fit_window
        if isinstance(positive, list | dict):
            raise UserError(f"data.positive={positive!r} is not valid: give one name, or several joined by +.")
        self.root, self.wanted = None if root is None else Path(root), None if positive is None else str(positive)
        self.wanted_kind, self.hints = kind, Hints(sample_rate_hz)
        self.recipe = replace(
            self.recipe,
            channels=channel_list(channels),
            max_rate_hz=max_rate_hz and max(max_rate_hz, kind.least_max_rate_hz),
            window_s=self.recipe.window_s or kind.window_s,
            features=bool(kind.features),
            per_channel=kind.per_channel,
        )
        if kind.per_channel:
            self.name_classes(kind.classes(kind_of("data.positive", positive or RIPPLE)), None)

    @abstractmethod
    def find(self) -> Sequence[Recording]:
        """Return all recordings, with events of every label. For segments, call `name_segment_classes` too."""

    def existing_root(self, what: str) -> Path:
        """Return `root`, or raise a `UserError` that asks for `what` if it is not given or does not exist."""
        if self.root is None:
            raise UserError(f"data.root is missing. Give {what}.")
        if not self.root.exists():
            raise UserError(f"data.root={self.root} does not exist. Give {what}.")
        return self.root

    def name_segment_classes(self, classes: Sequence[str], in_chosen_order: bool) -> None:
        """Name the classes. The one to detect is `data.positive`, or else one called a seizure, or else the last."""
        seizures = [name for name in classes if names_seizure(name)]
        self.name_classes(classes, self.wanted or next(iter(seizures), None))
        self.title += ", " + " against ".join(self.classes)
        if self.wanted is None and not seizures and not in_chosen_order:
            self.notes.append(f"The last class, {self.classes[-1]}, is the one to detect. data.positive can change it.")

    def read(self) -> Sequence[Recording]:
        """Return the recordings with only the events to detect, and name the classes after those."""
        recordings = self.find()
        self.recipe = replace(self.recipe, hints=self.hints)
        if all(isinstance(recording.source, Absent) for recording in recordings):
            raise UserError(f"data.root={self.root} has labels, but none of their recordings. Download them.")
        kind = self.wanted_kind.for_recordings(recordings)
        if recordings[0].label is not None:
            return recordings
        if unlabelled := [recording.name for recording in recordings if recording.events is None]:
            raise UserError(f"no labels were found for {some_of(unlabelled)}.\n{self.unlabelled_remedy}")
        if kind.per_channel:
            split, notes = by_channel(recordings, self.classes[-1], self.recipe.channels, self.recipe.exclude_channels)
            self.notes += notes
            return [replace(recording, events=_within_bounds(recording, recording.events or ())) for recording in split]
        apart = [recording.name for recording in recordings if recording.timeline is None]
        if kind.needs_timelines and len(apart) > 1:
            self.notes.append(f"These recordings have no usable start time, so each stands alone: {some_of(apart)}.")
        labels = {recording: {event.label for event in recording.events or ()} for recording in recordings}
        # A table without labels lists what is to be detected, whatever the other tables call that.
        named = set[str]().union(*(names for names in labels.values() if names != {UNNAMED}))
        name, targets = self._targets(named or set().union(*labels.values()))
        bare = [recording.name for recording in recordings if labels[recording] == {UNNAMED}]
        if bare and UNNAMED not in targets:
            self.notes.append(f"The events of {some_of(bare)} have no label, and count as {name}.")
        self.name_classes(kind.classes(name), None)
        if kind.needs_timelines and len({recording.subject for recording in recordings}) > 1:
            self.notes.append("One model predicts for several subjects. The paper trains one for each.")
        wanted = {recording: names if names == {UNNAMED} else targets for recording, names in labels.items()}
        chosen = [replace(recording, events=_chosen(recording, wanted[recording])) for recording in recordings]
        chosen = self._lasting(chosen)
        lengths_s = [event.duration_s for recording in chosen for event in recording.events or ()]
        if self.fit_window and kind.fits_window and lengths_s:
            self.recipe = replace(self.recipe, event_s=median(lengths_s))
        return chosen

    def outline(self) -> Task:
        """Return the task from the files' headers or, without a `root`, from the settings alone."""
        if self.root is not None:
            return self.task
        recipe, kind = self.recipe, self.wanted_kind
        rate_hz = float(recipe.resample_hz or self.hints.sample_rate_hz or recipe.max_rate_hz or 0)
        if not rate_hz:
            raise UserError("the sampling rate is not known. Give data.sample_rate_hz or data.root.")
        classes = self.classes if kind.per_channel else kind.classes("seizure")
        channels = ("1",) if kind.per_channel else tuple(recipe.channels) or ("1",)
        return Task(classes, 1, channels, rate_hz, recipe.samples_at(rate_hz), kind.name, kind.features)

    def _lasting(self, recordings: list[Recording]) -> list[Recording]:
        """Give events without a duration `instant_s`, since the response to a stimulus comes after it."""
        if instants := sum(not event.duration_s for recording in recordings for event in recording.events or ()):
            self.notes.append(f"{instants:,} events have no duration, and count as data.instant_s={self.instant_s:g}.")

        def lasting(events: Sequence[Event]) -> list[Event]:
            return [event._replace(duration_s=event.duration_s or self.instant_s) for event in events]

        return [replace(recording, events=lasting(recording.events or ())) for recording in recordings]

    def _targets(self, labels: set[str]) -> tuple[str, set[str]]:
        """The name of the class to detect, and the labels that belong to it."""
        others = sorted(label for label in labels if not names_background(label))
        seizures = {label for label in others if names_seizure(label)}
        if self.wanted is not None and labels == {UNNAMED}:
            name, targets = self.wanted, labels
        elif self.wanted is not None and self.wanted.casefold() != self.wanted_kind.classes("")[1]:
            name, targets = self.wanted, set[str]()
            for part in check_names("data.positive", [name] if name in labels else name.split("+")):
                matching = {label for label in labels if label.casefold() == part.casefold()}
                if part.casefold() in ("seizure", "sz"):
                    matching |= seizures
                if not matching:
                    raise UserError(f"data.positive={part} is no event's label. Give one of {', '.join(others[:20])}.")
                targets |= matching
        elif seizures or len({label.casefold() for label in others}) == 1:
            name, targets = "seizure" if seizures else others[0], seizures or set(others)
        elif marks_of(Event(0, 0, label) for label in others):
            raise UserError(
                f"the events are HFOs, such as {some_of(others)}. Add data.task=hfo, or give data.positive."
            )
        elif others:
            raise UserError(f"no event is called a seizure. Give data.positive=LABEL, one of {', '.join(others[:20])}.")
        else:
            raise UserError(f"data.root={self.root} has no event to detect. Add recordings that have some.")
        if ignored := sorted(label for label in labels - targets if not is_plain_background(label)):
            self.notes.append(f"Events with these labels count as background: {some_of(ignored)}.")
        return name, targets


def numbered_patients(patients: object, prefix: str) -> list[str]:
    """Return `data.patients` in the corpus's spelling. With the prefix chb, 1, 01 and CHB01 are all chb01."""
    names = check_names("data.patients", patients)
    matches = [re.fullmatch(f"(?i)(?:{prefix})?([0-9]+)", name) for name in names]
    if None in matches:
        raise UserError(f"data.patients={patients!r} is not valid: give a list such as [{prefix}01,{prefix}02].")
    return list(dict.fromkeys(f"{prefix}{int(match[1]):02d}" for match in matches if match))


def _chosen(recording: Recording, targets: set[str]) -> list[Event]:
    return _within_bounds(recording, [event for event in recording.events or () if event.label in targets])


def _within_bounds(recording: Recording, events: Sequence[Event]) -> list[Event]:
    source = recording.source
    for event in events:
        if not event.duration_s and (names_seizure(event.label) or recording.channel):
            raise UserError(
                f"{recording.name} has {event.label!r} at {event.onset_s:g} s, with no duration and no end. "
                "Give it one, in an events file."
            )
        if (event.onset_s >= source.duration_s and not source.cut_short) or event.end_s < 0:
            raise UserError(
                f"{recording.name} lasts {source.duration_s:g} s, but has an event at {event.onset_s:g} s. "
                "Give times in seconds from its start, and check its sampling rate."
            )
    return list(events)
