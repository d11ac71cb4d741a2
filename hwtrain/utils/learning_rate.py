"""The learning-rate schedule of all training."""

import math

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR


def warm_up_then_cosine(optimiser: Optimizer, steps: float, warm_up_share: float) -> LambdaLR:
    """Return a schedule that rises linearly for `warm_up_share` of the steps, and falls as a cosine to 0 at the end."""
    return LambdaLR(
        optimiser, lambda step: min((step + 1) / (warm_up_share * steps), (1 + math.cos(math.pi * step / steps)) / 2)
    )
