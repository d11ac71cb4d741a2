"""How large an input may be. Each limit lies well above real use, and docs/tables.md lists them."""

from hwtrain.errors import UserError

TABLE_BYTES = 100_000_000  # unpacked; also the limit for a header, a sidecar file, and one line of a text signal
TABLE_ROWS = 2_000_000
TABLE_CELLS = 10_000_000
WORKBOOK_BYTES = 200_000_000  # unpacked
ARCHIVE_BYTES = 1_000_000_000  # of the tables in it, unpacked
WIDE_SIGNAL_BYTES = 500_000_000  # of a text signal that has a line for each channel
SETTINGS_BYTES = 1_000_000
SETTINGS_DEPTH = 30
SETTINGS_VALUES = 50_000  # with aliases expanded
SYNTHETIC_RECORDINGS = 100_000
SYNTHETIC_SAMPLES = 200_000_000


def check_limit(name: object, size: float, limit: int, of_what: str, remedy: str = "Split it, or shorten it") -> None:
    """Raise a `UserError` if the input `name` has more than `limit` of something."""
    if size > limit:
        raise UserError(f"{name} is too large: the limit is {limit:,} {of_what}. {remedy}.")
