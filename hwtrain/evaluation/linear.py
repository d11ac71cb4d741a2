"""The linear reference: log band powers and a logistic regression, as one would try first in software."""

import math
import warnings

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from torch import Tensor

from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Task

_BANDS, _TAPERS = 12, 3
_LOWEST_HZ = 1.0
_MOST_OF_A_CLASS = 20_000  # windows
_FLOOR = 1e-30


class LinearReference:
    """A logistic regression on twelve log band powers of each channel, with every class weighted equally.

    Where windows hold features, it reads those instead. With `pools_channels`, it reads each band's mean and largest
    value over the channels. That suits new subjects, whose events lie on other channels.
    """

    def __init__(self, task: Task, pools_channels: bool) -> None:
        self.task, self.pools_channels = task, pools_channels and len(task.channels) > 1
        bins = task.window_samples // 2 + 1
        lowest = max(1, min(round(_LOWEST_HZ * task.window_s), bins // 64))
        edges = [lowest]
        for left in range(_BANDS, 0, -1):  # equally wide on a logarithmic scale, but at least one bin
            edges.append(min(bins, max(edges[-1] + 1, round(edges[-1] * (bins / edges[-1]) ** (1 / left)))))
        self._edges = sorted(set(edges))
        # Several sine tapers, because a single one would nearly ignore both ends of a window.
        phases = torch.linspace(0, math.pi, task.window_samples + 2)[1:-1]
        self._tapers = (torch.arange(1, _TAPERS + 1)[:, None] * phases).sin()

    def fit(self, windows: Windows) -> None:
        """Fit the feature scaling and the weights. A class with very many windows is subsampled evenly."""
        chosen = torch.zeros(len(windows), dtype=torch.bool)
        for label in windows.labels.unique():
            members = (windows.labels == label).nonzero()[:, 0]
            chosen[members[:: math.ceil(len(members) / _MOST_OF_A_CLASS)]] = True
        windows = windows.subset(chosen)
        if self.task.features:
            self._sizes = windows.sample().double().abs().mean(dim=(0, 1)) + _FLOOR
        features = windows.mapped(lambda signals_v, _: self._features(signals_v)[None])[0]
        self._mean = features.nanmean(dim=0)
        self._scale = (features - self._mean).square().nanmean(dim=0).sqrt().clamp(min=1e-6)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._regression = LogisticRegression(class_weight="balanced", max_iter=1000)
            self._regression.fit(self._standardised(features), windows.labels.numpy())

    def logits(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return logits of (windows, classes). `run_positions` is unused, since the model has no memory."""
        logits = torch.from_numpy(self._regression.decision_function(self._standardised(self._features(signals_v))))
        return logits if logits.dim() == 2 else torch.nn.functional.pad(logits[:, None], (1, 0))

    def ranked_channels(self) -> list[int]:
        """Return the channels' indices by the norm of their weights, largest first. Channels must not be pooled."""
        weights = self._regression.coef_.reshape(len(self._regression.coef_), len(self.task.channels), -1)
        return list(map(int, np.argsort(-np.square(weights).sum(axis=(0, 2)), kind="stable")))

    def _standardised(self, features: Tensor) -> np.ndarray:
        return ((features - self._mean) / self._scale).nan_to_num(0.0).numpy()

    def _features(self, signals_v: Tensor) -> Tensor:
        """Return the features as (windows, features), with NaN for a flat channel."""
        values = signals_v.double()
        if not self.task.features:
            centred = values - values.mean(dim=-1, keepdim=True)
            powers = torch.stack([torch.fft.rfft(centred * taper).abs().square() for taper in self._tapers]).sum(dim=0)
            bands = powers.tensor_split(self._edges, dim=-1)[1:-1]
            values = torch.stack([band.mean(dim=-1) for band in bands], dim=-1)
        # A given feature, such as a skewness, may have either sign.
        logarithms = (values / self._sizes).asinh() if self.task.features else (values + _FLOOR).log()
        logarithms = logarithms.masked_fill(~signals_v.any(dim=-1, keepdim=True), torch.nan)
        if self.pools_channels:
            return torch.cat([logarithms.nanmean(dim=1), logarithms.nan_to_num(math.log(_FLOOR)).amax(dim=1)], dim=1)
        return logarithms.flatten(1)
