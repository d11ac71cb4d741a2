"""`hwtrain export`: a saved run's model, as files for other tools."""

from dataclasses import asdict
from pathlib import Path

from hwtrain.errors import UserError, check_choice, check_keys, check_number
from hwtrain.files import write_bytes, write_json
from hwtrain.recordings.recording import some_of
from hwtrain.report.console import print_lines
from hwtrain.runs.config import Config
from hwtrain.runs.folder import CONFIG, FORMAT, MANIFEST, finish, working_in
from hwtrain.runs.saved import model_name, open_trusted
from hwtrain.training.abilities import Exports


class Job:
    """An export of one saved model on one chip. The files are made in memory first."""

    def __init__(self, config: Config) -> None:
        check_keys("", config, ("run", "format", "out", "trust", "fold", "chip", "seed", "step_s"))
        check_number("step_s", config["step_s"], above=0, or_none=True)
        saved = open_trusted(config)
        detector = saved.detector(config["fold"])
        if not isinstance(detector, Exports):
            raise UserError("this model has nothing to export. Its analog settings are under design in results.json.")
        self.config, chosen = config, config["format"] or detector.formats[0]
        check_choice("format", chosen, detector.formats)
        self.files, manifest = detector.export(chosen, saved.chip(config), config["step_s"])
        about = {"format": FORMAT, "export": chosen, "model": model_name(config["fold"]), "task": asdict(detector.task)}
        self.manifest = {**about, **manifest}

    def run(self, folder: Path) -> None:
        """Write the files and their manifest to the folder."""
        taken = next((name for name in self.files if (folder / name).exists()), None)
        if taken and not (folder / CONFIG).exists():
            raise UserError(f"out={folder} already has {taken}, which would be overwritten. Give another out.")
        with working_in(folder, self.config):
            for name, content in self.files.items():
                write_bytes(folder / name, content)
            write_json(folder / MANIFEST, self.manifest)
            finish(folder, "export", self.config, None, {"export/files": len(self.files)}, files=list(self.files))
        print_lines(f"Wrote {some_of([MANIFEST, *self.files])} to {folder}")
