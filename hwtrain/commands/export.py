"""`hwtrain export`: write a saved run's model as files for other tools."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from hwtrain.config.access import MEASURED_KEYS, Config
from hwtrain.errors import UserError, check_choice, check_keys, check_number
from hwtrain.report.caveats import model_caveats
from hwtrain.report.console import print_lines
from hwtrain.runs.folder import CONFIG, MANIFEST, finish, working_in
from hwtrain.runs.saved import model_name, open_trusted
from hwtrain.training.abilities import Exports
from hwtrain.utils.files import write_bytes, write_json
from hwtrain.utils.notes import some_of

_PLAIN = int, float, str, dict, type(None)

_MANIFEST_FORMAT = 1


class Job:
    """An export of one saved model on one chip. The files are made in memory first."""

    def __init__(self, config: Config) -> None:
        check_keys("", config, ("run", "format", "out", "trust", "fold", "chip", "seed", "step_s"))
        check_number("step_s", config["step_s"], above=0, or_none=True)
        saved = open_trusted(config)
        detector = saved.detector(config["fold"])
        if not isinstance(detector, Exports):
            raise UserError("this model has nothing to export. Give its class the members formats and export.")
        self.config, chosen = config, config["format"] or detector.formats[0]
        check_choice("format", chosen, detector.formats)
        self.files, manifest = detector.export(chosen, saved.chip(config), config["step_s"])
        about = {
            "format": _MANIFEST_FORMAT,
            "export": chosen,
            "model": model_name(config["fold"]),
            "task": asdict(detector.task),
        }
        self.notes = model_caveats(detector, detector.hardware)
        if "chip" not in manifest and (config["chip"] or config["seed"] is not None):
            self.notes.append(
                "This export is the design, which is the same for every chip. chip and seed have no effect."
            )
        about |= {"protocol": "offline" if detector.offline else "causal", "hardware": _described(detector.hardware)}
        self.manifest = {**about, "trigger": asdict(saved.trigger(config["fold"])), **manifest, "notes": self.notes}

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
        print_lines(f"Wrote {some_of([MANIFEST, *self.files])} to {folder}", *self.notes)


def _described(hardware: Any) -> dict[str, Any]:
    """Return the hardware's fields for the manifest, without tables of measurements."""

    def plain(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in pairs if name not in MEASURED_KEYS and isinstance(value, _PLAIN)}

    return asdict(hardware, dict_factory=plain)
