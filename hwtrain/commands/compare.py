"""`hwtrain compare`: show finished runs side by side."""

from pathlib import Path

from hwtrain.config.access import Config
from hwtrain.errors import check_keys
from hwtrain.runs.compare.comparison import differences, read_runs
from hwtrain.runs.compare.page import set_side_by_side
from hwtrain.runs.folder import working_in
from hwtrain.runs.inputs import digest_of


class Job:
    """A comparison of finished runs, whose results the constructor reads."""

    def __init__(self, config: Config) -> None:
        check_keys("", config, ("name", "inputs", "out"))
        self.config, self.runs = config, read_runs([Path(path) for path in config["inputs"]])
        self.inputs = {"the runs": digest_of(self.runs)}

    def run(self, folder: Path) -> None:
        """Write the page and the results of the comparison to the folder."""
        with working_in(folder, self.config, self.inputs):
            summary: dict[str, float] = {"compare/runs": len(self.runs)}
            set_side_by_side(folder, "compare", self.config, self.runs, differences(self.runs), summary)
