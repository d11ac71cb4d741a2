"""The small networks and the hardware that several crossbar tests share."""

from torch import nn

from hwtrain.crossbar import CrossbarHardware, calibrate, convert

IDEAL, CHIP = CrossbarHardware.ideal(), CrossbarHardware(stuck_fraction=0.05)


def network():
    return nn.Sequential(nn.Conv1d(2, 4, 3), nn.Tanh(), nn.Flatten(), nn.Linear(16, 8), nn.Tanh(), nn.Linear(8, 3))


def calibrated(model, x, hardware=CHIP, **options):
    calibrate(analog := convert(model, hardware, **options).eval(), x)
    return analog


def small_network():
    return nn.Sequential(nn.Conv1d(2, 4, 3), nn.ReLU(), nn.Flatten(), nn.Sequential(nn.Linear(32, 3)))


class Around(nn.Module):
    def __init__(self, function, state=None):
        super().__init__()
        self.layer, self.function, self.state = nn.Linear(3, 3), function, state

    def forward(self, x):
        return self.function(self, self.layer(x))
