"""`hwtrain fit-device`: fit a device model to measured pulses, and write it as a hardware preset."""

from dataclasses import fields
from pathlib import Path

import torch
import yaml

from hwtrain.config.access import Config, build
from hwtrain.errors import UserError, check_choice, check_keys
from hwtrain.measurements import read_pulses
from hwtrain.report.page import render
from hwtrain.report.plots.fit import fit_figure
from hwtrain.report.sections import Table
from hwtrain.report.terminal import print_findings
from hwtrain.report.wording import percent
from hwtrain.reservoir import ChargeTrapHardware, RramHardware, fit_device
from hwtrain.runs.folder import FITTED, REPORT, finish, working_in
from hwtrain.utils.files import write_bytes
from hwtrain.utils.notes import collecting

_POOR_ERROR = 0.15


class Job:
    """A fit of a device's parameters. The constructor reads the pulses."""

    def __init__(self, config: Config) -> None:
        check_keys("", config, ("name", "input", "out", "timing", "hardware", "model", "data", "cost"))
        check_choice("timing", config["timing"], ("start", "end"))
        self.config, self.hardware = config, build(config, "hardware")
        if not isinstance(self.hardware, ChargeTrapHardware | RramHardware):
            raise UserError("this model has no device to fit. Give model=ctm_reservoir or model=rram_sensor.")
        self.notes: list[str] = []
        with collecting(self.notes):
            self.pulses = read_pulses(Path(config["input"]))

    def run(self, folder: Path) -> None:
        """Fit the device, and write its hardware preset and the report to the folder."""
        config, name = self.config, Path(self.config["input"]).name
        try:
            fit = fit_device(self.hardware, *map(torch.from_numpy, self.pulses), timing=config["timing"])
        except UserError as error:
            raise UserError(f"{config['input']}: {error}") from error
        values = {field.name: getattr(fit.hardware, field.name) for field in fields(fit.hardware)}
        changed = {key: value for key, value in values.items() if value != getattr(self.hardware, key)}
        rows = [
            [key, f"{values[key]:.5g}", f"{fit.uncertainty[key]:.2g}" if key in fit.uncertainty else ""]
            for key in {**fit.uncertainty, **changed}
        ]
        parameters = Table(["Parameter", "Value", "Standard error"], rows)
        findings = [f"The RMS error of the currents is {percent(fit.error)}."]
        if fit.error > _POOR_ERROR:
            findings.append("That is a poor fit. Check the units, the signs and timing=start or end.")
        findings.append(f"To train for this device, add: --config-dir {folder} hardware=fitted")
        data = {"title": name, "notes": self.notes}
        figures = {"fit": fit_figure(*self.pulses, fit.current_a.numpy())}
        page = render("fit.html", figures, data, config, parameters=parameters, findings=findings)
        summary = {"fit/error": fit.error, **{f"fit/{key}": values[key] for key in fit.uncertainty}}
        with working_in(folder, config):
            write_bytes(folder / FITTED, yaml.safe_dump(config["hardware"] | changed, sort_keys=False).encode())
            finish(folder, "fit-device", config, page, summary, data=data, standard_errors=fit.uncertainty)
        print_findings([parameters], [*findings, *self.notes], folder / REPORT)
