"""How large an input may be. Each limit lies well above real use, and the manual lists them."""

from hwtrain.errors import UserError

TABLE_BYTES = 100_000_000  # unpacked; also the limit for a header, a sidecar file, and one line of a text signal
TABLE_ROWS = 2_000_000
TABLE_CELLS = 10_000_000
WORKBOOK_BYTES = 200_000_000  # unpacked
ARCHIVE_BYTES = 1_000_000_000  # of the tables in it, unpacked
WIDE_SIGNAL_BYTES = 500_000_000  # of a text signal that has a line for each channel
SETTINGS_BYTES = 1_000_000  # with aliases expanded; also the limit for all that the interpolations of a job give
SETTINGS_DEPTH = 30
SETTINGS_VALUES = 50_000  # with aliases expanded
INTERPOLATIONS = 1_000  # in a file or a setting, and in all that are followed for one job; the presets use a few
SWEEP_JOBS = 5_000  # each is composed and checked before the first one starts
CHIPS = 100_000  # for each fold, which gives a yield to within 0.3 points
FOLDS = 10_000
PROCESSES = 1_024
DESIGNS = 10_000  # the candidates of a search, and the points of an ablation
CHOICES = 1_000  # on one axis of a search or an ablation
REPETITIONS = 1_000_000  # the epochs of a stage, the batches of an epoch, and the steps of a repair
BLOCKS = 1_000  # of a network
WINDOW_SAMPLES = 100_000_000
WINDOW_S = 1_000_000
RATE_HZ = 10_000_000
SYNTHETIC_RECORDINGS = 100_000
SYNTHETIC_SAMPLES = 200_000_000


def check_limit(name: object, size: float, limit: int, of_what: str, remedy: str = "Split it, or shorten it") -> None:
    """Raise a `UserError` if the input `name` has more than `limit` of something."""
    if size > limit:
        raise UserError(f"{name} is too large: the limit is {limit:,} {of_what}. {remedy}.")
