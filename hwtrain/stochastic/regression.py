"""Choosing features and filling tables by regression, which unlike counting allows for correlated features."""

import torch
from sklearn.linear_model import LogisticRegression
from torch import Tensor

from hwtrain.stochastic.tables import LookUpTables

_KNEE = 0.1  # a feature is compressed logarithmically above this share of its median magnitude
_FARTHEST_SIGMAS = 2.5  # standardised values are clipped here, which limits the effect of artefacts
_RIDGE, _PENALTY = 0.2, 0.02  # the L2 penalties of the selection and of the logistic regression, per reading


def forward_selection(values: Tensor, targets: Tensor, most: int) -> list[int]:
    """Return `most` candidates by forward selection: each adds the most to a ridge regression on those before it.

    The values are (candidates, readings), and the targets are flags of (outputs, readings).
    """
    z, signs = _standardised(values), 2.0 * targets.double() - 1
    shares = targets.double().mean(dim=1, keepdim=True)
    weights = (0.5 / torch.where(targets, shares, 1 - shares)).mean(dim=0) / z.shape[1]  # balances the classes
    z = z - (z @ weights)[:, None]
    products, with_targets = (z * weights) @ z.T + _RIDGE * torch.eye(len(z)), (z * weights) @ signs.T
    chosen: list[int] = []
    for _ in range(most):
        sets = torch.tensor([[*chosen, candidate] for candidate in range(len(z)) if candidate not in chosen])
        fitted = torch.linalg.solve(products[sets[:, :, None], sets[:, None]], with_targets[sets])
        chosen = sets[(fitted * with_targets[sets]).sum(dim=(1, 2)).argmax()].tolist()
    return chosen


@torch.no_grad()
def regress(tables: LookUpTables, values: Tensor, targets: Tensor) -> None:
    """Fill the bins of counted tables so that their log-odds add up to a logistic regression on the values."""
    z, bins = _standardised(values), tables.bins(values.to(tables.scale)).cpu()
    sums = torch.zeros(tables.log_odds.shape[1:], dtype=z.dtype)
    centres = sums.scatter_add(1, bins, z) / sums.scatter_add(1, bins, torch.ones_like(z)).clamp(min=1)
    for log_odds, flags in zip(tables.log_odds, targets, strict=True):
        regression = LogisticRegression(C=1 / (_PENALTY * z.shape[1]), class_weight="balanced", max_iter=1000)
        regression.fit(z.T.numpy(), flags.numpy())
        log_odds.copy_(torch.from_numpy(regression.coef_).T * centres + float(regression.intercept_[0]) / len(z))


def _standardised(values: Tensor) -> Tensor:
    """Return each row of values compressed by asinh, standardised and clipped."""
    values = values.detach().double().cpu()
    compressed = (values / (_KNEE * values.abs().median(dim=1, keepdim=True).values).clamp(min=1e-30)).asinh()
    centred = compressed - compressed.mean(dim=1, keepdim=True)
    spread = centred.square().mean(dim=1, keepdim=True).sqrt().clamp(min=1e-9)
    return (centred / spread).clamp(-_FARTHEST_SIGMAS, _FARTHEST_SIGMAS)
