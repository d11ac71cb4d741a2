"""Arrays and MNE objects that were given to `hwtrain.train`."""

from collections.abc import Sequence

from hwtrain.errors import UserError
from hwtrain.recordings.formats.bundles import read_bundle
from hwtrain.recordings.layouts.subjects import in_one_spelling
from hwtrain.recordings.layouts.timelines import on_subjects_timelines
from hwtrain.recordings.recording import Recording

from .files import FileCorpus


class Arrays(FileCorpus):
    """The file at `data.root`, which `hwtrain.train` wrote from its `data` argument."""

    title = "your arrays"
    unlabelled_remedy = (
        "Annotate each Raw. For one that was reviewed and has no events: "
        'raw.annotations.append(raw.first_time, 0, "background").'
    )

    def find(self) -> Sequence[Recording]:
        """Return the segments or the continuous recordings in the file."""
        if self.root is None or not self.root.is_file():
            raise UserError(
                "the data was given in Python, and is not kept with the run. To use it again, give hwtrain.train a "
                'file to keep it in: "data.root=FILE.npz".'
            )
        recordings, classes = read_bundle(self.root)
        if recordings[0].source.named:  # MNE's subjects were typed into each recording
            recordings = in_one_spelling(recordings)
        if len(classes) == 1:
            raise UserError(f"every segment has the label {classes[0]}. Give at least two classes.")
        if classes:
            self.name_segment_classes(classes, in_chosen_order=False)
            self.cut_elsewhere = True
        return on_subjects_timelines(recordings) if not classes and self.wanted_kind.needs_timelines else recordings
