"""Starting from the final model of another run."""

from pathlib import Path

from hwtrain.config.access import Config, differences, section
from hwtrain.errors import UserError, check_integer, check_keys
from hwtrain.runs.saved import SavedRun, read_weights, weights_path
from hwtrain.training.abilities import Transfers
from hwtrain.training.detector import Detector


class Transfer:
    """The `transfer` settings, checked. Only the other run's weights are read, so `trust=true` is not needed."""

    def __init__(self, config: Config) -> None:
        check_keys("transfer", settings := section(config, "transfer"), ["run", "epochs"])
        check_integer("transfer.epochs", settings["epochs"], 0)
        self.config, self.epochs = config, settings["epochs"]
        self.origin = None if settings["run"] is None else SavedRun(Path(settings["run"]), "transfer.run")

    def apply(self, detector: Detector) -> Detector:
        """Return the detector, set to start from the other run's final model if there is one."""
        if self.origin is None:
            return detector
        if not isinstance(detector, Transfers):
            raise UserError(
                f"transfer.run is given, but {type(detector).__name__} cannot start from another run. Leave it out."
            )
        theirs, ours, run = self.origin.task(), detector.task, f"transfer.run={self.origin.folder}"
        if (len(theirs.classes), theirs.positive, theirs.features) != (len(ours.classes), ours.positive, ours.features):
            raise UserError(
                f"{run} learned {theirs.kind} of {', '.join(theirs.classes)}, which does not carry over to "
                f"{ours.kind} of {', '.join(ours.classes)}. Give the same task, and the classes in the same order."
            )
        try:
            detector.start_from(read_weights(weights_path(self.origin.folder, None)), self.epochs)
        except RuntimeError as error:
            configs = self.origin.config, self.config
            old, new = ({key: config[key] for key in ("model", "hardware")} for config in configs)
            keys = ", ".join(differences(old, new, ("model.epochs", "model.learning_rate", "hardware.frontend")))
            raise UserError(f"{run} has a network of another shape. Repeat its {keys or 'data settings'}.") from error
        return detector
