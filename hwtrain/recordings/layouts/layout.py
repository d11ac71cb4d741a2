"""The settings that say how a user's folder is laid out."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from hwtrain.errors import check_flag


@dataclass(frozen=True)
class Layout:
    """The `data` settings of a folder. conf/data/folder.yaml explains them."""

    classes: Sequence[str] = ()
    positive: str | None = None
    skip: Collection[Path] = ()  # the files that `data.exclude` matches
    events: Path | None = None  # one table for all recordings, which replaces any other table of events
    subject_table: Path | None = None
    partial: bool = False
    prefer_tables: bool = False

    def __post_init__(self) -> None:
        check_flag("data.partial", self.partial)
        check_flag("data.prefer_tables", self.prefer_tables)
