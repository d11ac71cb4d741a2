"""Pooling over channels, for a single-channel model that runs on each of them."""

import torch
from torch import Tensor


def live_channels(signals_v: Tensor) -> Tensor:
    """Return which channels of (windows, channels, samples) have signal, as a mask of (windows, channels).

    Flat and missing channels arrive as zeros. If all channels of a window are zero, all count as live.
    """
    live = signals_v.ne(0).any(dim=-1)
    return live | ~live.any(dim=-1, keepdim=True)


def pool_channels(logits: Tensor, live: Tensor, positive: int) -> Tensor:
    """Return logits of (..., windows, classes) from the live channels of (..., windows, channels, classes).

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
    """Return the value halfway between the live channels' mean and their largest, along `dim`.

    The mean suits a seizure that is faint but everywhere, and the largest value one on a single channel.
    """
    mean = (features * live).sum(dim=dim) / live.sum(dim=dim)
    return (mean + features.masked_fill(~live, -torch.inf).amax(dim=dim)) / 2
