"""Test signals for trimming a chip: noise with the spectra of some training windows, but no recorded samples."""

from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

PROBES, _BINS = 64, 48


class Probes(nn.Module):
    """The signals on which each chip's features are trimmed."""

    powers: Tensor  # (probes, bins), evenly spaced on a logarithmic scale of frequency, in square volts

    def __init__(self, samples: int) -> None:
        super().__init__()
        self.samples = samples
        self.register_buffer("powers", torch.zeros(PROBES, _BINS))

    @torch.no_grad()
    def fit(self, rows_v: Tensor) -> None:
        """Store the coarse spectra of some of these windows, (rows, samples), from the quietest to the loudest."""
        ranks = ((torch.arange(PROBES) + 0.5) * len(rows_v) / PROBES).long()
        chosen_v = rows_v[rows_v.std(dim=-1).argsort()[ranks]].to(self.powers)
        taper = torch.hann_window(self.samples + 2, periodic=False).to(chosen_v)[1:-1]
        spectra = torch.fft.rfft((chosen_v - chosen_v.mean(dim=-1, keepdim=True)) * taper)[:, 1:]
        powers, bins = spectra.abs().square() / taper.square().mean(), self._bins()
        self.powers.copy_(self.powers.zero_().index_add(1, bins, powers) / bins.bincount(minlength=_BINS).clamp(min=1))

    def forward(self) -> Tensor:
        """Return the signals in volts, as (probes, samples). They are the same at every call."""
        sizes = self.powers[:, self._bins()].sqrt()
        phases = torch.from_numpy(np.random.default_rng(0).uniform(0, 2 * np.pi, sizes.shape).astype(np.float32))
        spectra = nn.functional.pad(torch.polar(sizes, phases.to(sizes)), (1, 0))
        return cast(Tensor, torch.fft.irfft(spectra, self.samples))

    def _bins(self) -> Tensor:
        numbers = np.arange(1, self.samples // 2 + 1)
        bins = _BINS * np.log(numbers) / np.log(len(numbers) + 1)
        return torch.from_numpy(bins.astype(np.int64)).to(self.powers.device)
