"""Combining the features of all channels for one read-out, by pooling or by concatenation."""

import warnings
from collections.abc import Callable, Iterator

import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from hwtrain.errors import UserError, check_flag
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.pooling import pool_channels, pool_features

_EXAMPLES, _VALUES_FOR_EXAMPLES = 768, 1 << 24


def reads_by_channel(setting: bool | None, task: Task) -> bool:
    """Check `model.by_channel`, and return whether each channel gets weights of its own.

    With null it does only for a single subject, since seizures tend to recur on the same channels within a subject.
    """
    if setting is not None:
        check_flag("model.by_channel", setting)
    if setting and task.per_channel:
        raise UserError("model.by_channel is for events that all channels share, and HFOs are not. Leave it out.")
    return len(task.channels) > 1 and (task.subjects == 1 if setting is None else setting)


class Montage(nn.Module):
    """The step from features of (..., channels, features) to a read-out's inputs of (..., `width`).

    With `by_channel`, the channels' features are concatenated, each minus its mean in training (`usual`), and a
    missing channel gives 0. Otherwise they are pooled. `live` is a mask of (windows, channels).
    """

    usual: Tensor

    def __init__(self, task: Task, features: int, by_channel: bool) -> None:
        super().__init__()
        self.by_channel, self.positive = by_channel, task.positive
        self.width = features * (len(task.channels) if by_channel else 1)
        if by_channel:
            self.register_buffer("usual", torch.zeros(len(task.channels), features))

    @torch.no_grad()
    def fit(self, features: Tensor, live: Tensor) -> None:
        """Keep each channel's mean features over some training windows."""
        if self.by_channel:
            self.usual.copy_((features * live[..., None]).sum(dim=0) / live.sum(dim=0).clamp(min=1)[:, None])

    def forward(self, features: Tensor, live: Tensor) -> Tensor:
        """Return the read-out's inputs, for the channels that were trained on."""
        if not self.by_channel:
            return pool_features(features, live[..., None], dim=-2)
        return ((features - self.usual) * live[..., None]).flatten(-2)

    def classify(self, read_out: Callable[[Tensor], Tensor], features: Tensor, live: Tensor) -> Tensor:
        """Return a read-out's logits of (..., windows, classes), for any number of channels.

        If the number of channels differs from that in training, they cannot be matched to the weights. Each channel
        is then classified as if every electrode had recorded it, and the logits are pooled.
        """
        if not self.by_channel or features.shape[-2] == len(self.usual):
            return read_out(self(features, live))
        everywhere = (features - self.usual.mean(dim=0)).tile(len(self.usual))
        logits = read_out(everywhere.flatten(-3, -2)).unflatten(-2, live.shape)
        return pool_channels(logits, live, self.positive)


def examples(training: Epochs) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield enough training batches to fit a dense layer to. If windows are few, they repeat with new time shifts."""
    values = training.batch_size * training.windows.length * training.windows.store.channels
    batches = max(1, min(_EXAMPLES // training.batch_size, _VALUES_FOR_EXAMPLES // values))
    return training.windows.balanced(training.batch_size, batches)


@torch.no_grad()
def fit_dense(layer: nn.Module, inputs: Tensor, labels: Tensor, penalty: float = 1.0) -> None:
    """Set a dense layer to a logistic regression on inputs of (windows, features), with an L2 penalty of this size."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fitted = LogisticRegression(C=1 / penalty, max_iter=1000).fit(inputs.cpu().numpy(), labels.cpu().numpy())
    for parameter, values in zip(layer.parameters(), (fitted.coef_, fitted.intercept_), strict=True):
        rows = torch.from_numpy(values)
        parameter.copy_(torch.cat([-rows, rows]) / 2 if len(parameter) == 2 else rows)
