"""`hwtrain compare`: finished runs side by side."""

from pathlib import Path

from hwtrain.errors import check_keys
from hwtrain.runs.comparing import differences, read_runs
from hwtrain.runs.config import Config
from hwtrain.runs.folder import working_in
from hwtrain.runs.side_by_side import set_side_by_side


class Job:
    def __init__(self, config: Config) -> None:
        check_keys("", config, ("name", "inputs", "out"))
        self.config, self.runs = config, read_runs([Path(each) for each in config["inputs"]])

    def run(self, folder: Path) -> None:
        with working_in(folder, self.config):
            set_side_by_side(
                folder, "compare", self.config, self.runs, differences(self.runs), {"compare/runs": len(self.runs)}
            )
