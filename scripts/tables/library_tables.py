"""A public ResNet-20 on the default chip, through the crossbar library."""

from pathlib import Path

import numpy as np
import torch
from resnet import ResNet20
from running import Rows, Runs
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from hwtrain import crossbar

_MEANS, _DEVIATIONS = torch.tensor([0.485, 0.456, 0.406]), torch.tensor([0.229, 0.224, 0.225])  # ImageNet's
_TRAINING_IMAGES, _CALIBRATION_IMAGES, _CHIPS = 4500, 128, 5


def _images(path: Path) -> tuple[Tensor, Tensor]:
    with np.load(path) as file:
        images = (torch.from_numpy(file["images"]) / 255 - _MEANS) / _DEVIATIONS
        return images.permute(0, 3, 1, 2).contiguous(), torch.from_numpy(file["labels"]).long()


def resnet(runs: Runs) -> Rows:
    """Return the test accuracy in floating point, on chips after `convert`, and on chips after `adapt`."""
    model, folder = ResNet20().eval(), runs.data / "cifar10"
    model.load_state_dict(torch.load(folder / "resnet20.pt", weights_only=True))
    (images, labels), (tested, truth) = _images(folder / "train.npz"), _images(folder / "test.npz")

    @torch.no_grad()
    def on_chips(analog: nn.Module) -> list[str]:
        shares = (crossbar.run_on_chips(analog, tested, _CHIPS, batch_size=100).argmax(-1) == truth).float().mean(1)
        return [f"{100 * shares.mean():.1f}", f"{100 * shares.min():.1f} to {100 * shares.max():.1f}"]

    def converted(**settings: bool) -> nn.Module:
        analog = crossbar.convert(model, crossbar.CrossbarHardware(**settings))
        crossbar.calibrate(analog, images[:_CALIBRATION_IMAGES].split(32))
        return analog

    with torch.no_grad():
        rows = [
            ["Model", "Accuracy", "Over the chips"],
            ["Float", f"{100 * (model(tested).argmax(-1) == truth).float().mean():.1f}", ""],
        ]
    rows += [["`convert`", *on_chips(converted())], ["With `column_scales`", *on_chips(converted(column_scales=True))]]
    torch.manual_seed(0)
    training = TensorDataset(images[:_TRAINING_IMAGES], labels[:_TRAINING_IMAGES])
    batches = DataLoader(training, 32, shuffle=True, drop_last=True)
    return [*rows, ["`adapt`", *on_chips(crossbar.adapt(model, crossbar.CrossbarHardware(), batches, steps=600))]]


TABLES = [resnet]
