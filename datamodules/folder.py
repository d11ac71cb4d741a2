"""Users' own recordings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hwtrain.errors import check_names
from hwtrain.recordings.layouts import subjects
from hwtrain.recordings.layouts.folder import Layout, left_out, read_folder
from hwtrain.recordings.layouts.timelines import on_subjects_timelines
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns
from hwtrain.utils.notes import some_of

from .files import FileCorpus


class Folder(FileCorpus):
    """A user's files: segments in a subfolder for each class, or continuous recordings beside their events.

    conf/data/folder.yaml explains the settings.
    """

    title = "your recordings"
    unlabelled_remedy = (
        "Put NAME_events.tsv beside each (only a header if it has no events), sort segments into a folder for each "
        "class, or leave files out with data.exclude. Folders named like patients are classes only by data.classes."
    )

    def __init__(
        self,
        *,
        classes: Sequence[str] | None,
        exclude: Sequence[str] | None,
        unit: str,
        channel_names: Sequence[str] | None,
        variable: str | None,
        subject_pattern: str | None,
        subject_table: str | None,
        patients: Sequence[str | int] | None = None,
        events: str | None = None,
        columns: Mapping[str, Any] | None = None,
        partial: bool = False,
        prefer_tables: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self.hints = Hints(self.hints.sample_rate_hz, unit, channel_names, variable, Columns.from_settings(columns))
        self.events = None if events is None else Path(events)
        self.folders, self.exclude = check_names("data.classes", classes), check_names("data.exclude", exclude)
        self.subject_pattern, self.subject_table = subject_pattern, subject_table
        self.patients = check_names("data.patients", patients)
        self.partial, self.prefer_tables = partial, prefer_tables

    def find(self) -> Sequence[Recording]:
        """Return the recordings below `root`, with their subjects if a pattern or a table names them."""
        root = self.existing_root("the folder of your recordings")
        table, skip = Path(self.subject_table) if self.subject_table else None, left_out(root, self.exclude)
        layout = Layout(self.folders, self.wanted, skip, self.events, table, self.partial, self.prefer_tables)
        contents = read_folder(root, self.hints, layout)
        self.notes += contents.notes
        recordings = subjects.with_subjects(contents.recordings, self.subject_pattern, table, self.hints.columns)
        if self.patients:
            recordings = subjects.only(recordings, self.patients)
            self.title += f" of {some_of(str(recording.subject) for recording in recordings)}"
        if not contents.classes:
            return on_subjects_timelines(recordings) if self.wanted_kind.needs_timelines else recordings
        if not self.folders and self.wanted is None:
            subjects.check_are_not_classes(recordings, contents.classes)
        self.name_segment_classes(contents.classes, in_chosen_order=bool(self.folders))
        return recordings
