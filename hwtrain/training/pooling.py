"""One decision from a single-channel model that ran on every channel."""

import torch
from torch import Tensor


def live_channels(signals_v: Tensor) -> Tensor:
    """Flat and missing channels arrive as zeros. (windows, channels, samples) to a mask of (windows, channels)."""
    live = signals_v.ne(0).any(dim=-1)
    return live | ~live.any(dim=-1, keepdim=True)


def pool_channels(logits: Tensor, live: Tensor, positive: int) -> Tensor:
    """(..., windows, channels, classes) to (..., windows, classes).

    Each class's log-odds against the background are pooled twice, and the two averaged. Their mean suits a seizure
    that is faint but everywhere, and the log of their mean odds suits one on a single channel.
    """
    if logits.shape[-2] == 1:
        return logits.squeeze(-2)
    background = int(positive == 0)
    log_odds = logits - logits[..., background, None]
    shares = (live / live.sum(dim=-1, keepdim=True))[..., None]
    return ((log_odds * shares).sum(dim=-2) + torch.logsumexp(log_odds + shares.log(), dim=-2)) / 2


def pool_features(features: Tensor, live: Tensor, dim: int) -> Tensor:
    """Halfway between the live channels' mean and their largest value, for the same two kinds of seizure."""
    mean = (features * live).sum(dim=dim) / live.sum(dim=dim)
    return (mean + features.masked_fill(~live, -torch.inf).amax(dim=dim)) / 2
