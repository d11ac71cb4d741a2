"""The base class of the corpora that are read from signal files."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import median
from typing import Any

from hwtrain.config.yaml_files import preset
from hwtrain.errors import UserError, check_flag, check_names, check_number
from hwtrain.recordings.annotations.classes import default_classes
from hwtrain.recordings.annotations.hfo_marks import RIPPLE, by_channel, kind_of
from hwtrain.recordings.annotations.targets import check_untaken, choose_targets, positive_class
from hwtrain.recordings.channels import channel_list
from hwtrain.recordings.checks.plausibility import coverage_oddities, event_oddities
from hwtrain.recordings.events import Event
from hwtrain.recordings.meanings import UNNAMED, is_plain_background, names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.refusals import refuse, tolerating
from hwtrain.recordings.source import Absent, Hints
from hwtrain.tasks.kind import TaskKind
from hwtrain.tasks.prediction.labels import PreictalRule
from hwtrain.training.corpus import Corpus, Task, task_kind
from hwtrain.utils.notes import collecting, note, some_of

_LONGEST_OVERRUN_S = 600.0  # a recording may end during a seizure, but few seizures last ten minutes more


class FileCorpus(Corpus):
    """A corpus of signal files, whose events are labelled for the task that `data.task` names.

    A subclass defines `find`. conf/shared/files.yaml explains the arguments, which are `data` settings.

    Attributes:
        wanted: The label or class to detect, if `data.positive` names one.
        hints: The settings that supply what a file does not state, such as its sampling rate.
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
        fit_window: bool = True,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self._rule = asdict(PreictalRule(preictal_s, horizon_s, guard_s, skip_first_s))
        kind: TaskKind = task_kind(task, self._rule)
        check_number("data.max_rate_hz", max_rate_hz, above=0, or_none=True)
        check_number("data.instant_s", instant_s, above=0)
        check_flag("data.fit_window", fit_window)
        self.instant_s, self.fit_window = instant_s, fit_window
        if isinstance(positive, list | dict):
            raise UserError(f"data.positive={positive!r} is not valid: give one name, or several joined by +.")
        self.root, self.wanted = None if root is None else Path(root), None if positive is None else str(positive)
        self.wanted_kind, self.hints = kind, Hints(sample_rate_hz)
        self._new_labels: dict[int | None, int] = {}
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
        """Name the classes. The one to detect is `data.positive`, or else those called seizures, or else the last.

        Unless the user chose them, several classes to detect are joined, and `read` relabels their segments.
        """
        if not in_chosen_order and self.recipe.pinned is None:
            groups = default_classes(classes, self.wanted)
            self._new_labels = {classes.index(name): label for label, names in enumerate(groups) for name in names}
            classes = ["+".join(names) for names in groups]
        self.name_classes(classes, positive_class(classes, self.wanted))
        self.title += ", " + " against ".join(self.classes)
        positive, seizures = self.classes[self.positive], [name for name in classes if names_seizure(name)]
        if self.wanted is None and not seizures and not in_chosen_order:
            self.notes.append(f"The last class, {positive}, is the one to detect. data.positive can change it.")
        if positive in seizures and (others := [name for name in seizures if name != positive]):
            self.notes.append(f"{positive} is the class to detect, and is told apart from {some_of(others)}.")

    def read(self) -> Sequence[Recording]:
        """Return the recordings with only the events to detect, and name the classes after those."""
        with collecting(self.notes), tolerating(self.recipe.pinned is not None):
            return self._with_targets(self.find())

    def _with_targets(self, recordings: Sequence[Recording]) -> Sequence[Recording]:
        self.recipe = replace(self.recipe, hints=self.hints)
        if all(isinstance(recording.source, Absent) for recording in recordings):
            raise UserError(f"data.root={self.root} has labels, but none of their recordings. Download them.")
        kind = self.wanted_kind.for_recordings(recordings)
        self._note_unused_settings(kind, recordings)
        if recordings[0].label is not None:
            return [replace(each, label=self._new_labels.get(each.label, each.label)) for each in recordings]
        if unlabelled := [recording.name for recording in recordings if recording.events is None]:
            unused = "".join(f" {sentence}" for sentence in self.notes if re.search("left out.*data.columns", sentence))
            raise UserError(f"no labels were found for {some_of(unlabelled)}.{unused}\n{self.unlabelled_remedy}")
        if kind.per_channel:
            split, notes = by_channel(recordings, self.classes[-1], self.recipe.channels, self.recipe.exclude_channels)
            self.notes += notes
            return [
                replace(recording, events=_checked_events(recording, recording.events or ())) for recording in split
            ]
        standalone = [recording.name for recording in recordings if recording.timeline is None]
        if kind.needs_timelines and len(standalone) > 1:
            self.notes.append(
                f"These recordings have no usable start time, so each stands alone: {some_of(standalone)}."
            )
        labels = [{event.label for event in recording.events or ()} for recording in recordings]
        is_default = (self.wanted or "").casefold() == self.wanted_kind.classes("")[1]
        name, targets = choose_targets(labels, None if is_default else self.wanted)
        check_untaken(recordings, targets, None if is_default else self.wanted)
        unnamed = [recording.name for recording, names in zip(recordings, labels, strict=True) if names == {UNNAMED}]
        if unnamed and set().union(*labels) != {UNNAMED}:
            self.notes.append(f"The events of {some_of(unnamed)} have no label, and count as {name}.")
        untaken = {label for names, chosen in zip(labels, targets, strict=True) for label in names - chosen}
        if ignored := sorted(label for label in untaken if not is_plain_background(label)):
            self.notes.append(f"Events with these labels count as background: {some_of(ignored, 10)}.")
        self.name_classes(kind.classes(name), None)
        if kind.needs_timelines and len({recording.subject for recording in recordings}) > 1:
            self.notes.append("One model predicts for several subjects. The paper trains one for each.")
        chosen = list(map(_with_chosen_events, recordings, targets))
        if instants := sum(not event.duration_s for recording in chosen for event in recording.events or ()):
            self.notes.append(f"{instants:,} events have no duration, and count as data.instant_s={self.instant_s:g}.")
            chosen = [_with_durations(recording, self.instant_s) for recording in chosen]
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

    def _note_unused_settings(self, kind: TaskKind, recordings: Sequence[Recording]) -> None:
        defaults = preset("shared/files.yaml")["data"]
        unused = [key for key, value in self._rule.items() if value != defaults[key] and not kind.needs_timelines]
        has_instants = any(not event.duration_s for recording in recordings for event in recording.events or ())
        if self.instant_s != defaults["instant_s"] and not has_instants:
            unused.append("instant_s")
        self.notes += [f"data.{key} has no effect on this task and these recordings." for key in unused]


def numbered_patients(patients: object, prefix: str) -> list[str]:
    """Return `data.patients` in the corpus's spelling. With the prefix chb, 1, 01 and CHB01 are all chb01."""
    names = check_names("data.patients", patients)
    matches = [re.fullmatch(f"(?i)(?:{prefix})?([0-9]+)", name) for name in names]
    if None in matches:
        raise UserError(f"data.patients={patients!r} is not valid: give a list such as [{prefix}01,{prefix}02].")
    return list(dict.fromkeys(f"{prefix}{int(match[1]):02d}" for match in matches if match))


def _with_chosen_events(recording: Recording, targets: set[str]) -> Recording:
    events = recording.events or ()
    chosen = _checked_events(recording, [event for event in events if event.label in targets])
    for phrase in coverage_oddities(recording.source, chosen):
        note(recording.name, phrase)
    return replace(recording, events=chosen, untaken=[event for event in events if event.label not in targets])


def _with_durations(recording: Recording, instant_s: float) -> Recording:
    """Give each event without a duration the length `instant_s`, since the response to a stimulus follows it."""
    events = [event._replace(duration_s=event.duration_s or instant_s) for event in recording.events or ()]
    return replace(recording, events=events)


def _checked_events(recording: Recording, events: Sequence[Event]) -> list[Event]:
    """Return the events. One outside the recording, or a seizure or an HFO without a duration, is an error."""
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
                "Check its sampling rate (data.sample_rate_hz), and the unit of the times (data.columns.times)."
            )
        if (overrun_s := event.end_s - source.duration_s) > _LONGEST_OVERRUN_S and not source.cut_short:
            refuse(
                recording.name,
                f"has an event at {event.onset_s:g} s that runs {overrun_s:,.6g} s past the recording's end",
                "Mend its end, check the unit of the times (data.columns.times), or leave the recording out",
            )
    for phrase in event_oddities(source, events) if not source.cut_short else ():
        note(recording.name, phrase)
    return list(events)
