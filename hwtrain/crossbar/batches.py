"""Batches of training data in any of their usual forms, split into inputs and labels."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence
from torch.utils.data import Dataset, IterableDataset

from hwtrain.crossbar.nn.calling import Arguments, arguments_of, keeping_state, required_inputs
from hwtrain.errors import UserError

_IGNORED = -100  # the label that torch's cross-entropy ignores


class Batch(NamedTuple):
    """One training batch, split into the model's arguments and any labels."""

    given: Any  # the inputs in the form in which the user gave them
    inputs: Arguments
    labels: Any

    def check_with(self, model: nn.Module) -> None:
        """Raise a `UserError` if the model cannot take these inputs."""
        try:
            with keeping_state(model, ()), torch.no_grad():
                self.inputs.to(model)
        except (TypeError, AttributeError) as error:
            raise UserError(
                f"the model cannot take a batch that is a {type(self.given).__name__} ({error}). Give inputs or "
                "(inputs, labels), where inputs are a tensor, a tuple of its arguments or a dict of them by name."
            ) from error

    def classes_for(self, logits: Tensor) -> Tensor | None:
        """Return the labels in one row, if they are class numbers for these logits of (..., classes)."""
        if not isinstance(self.labels, Tensor | np.ndarray | list | tuple):
            return None
        try:
            labels = torch.as_tensor(self.labels)
        except (TypeError, ValueError, RuntimeError):
            return None
        count = logits.shape[-1]
        if labels.is_floating_point() or labels.shape != logits.shape[:-1] or count < 2:
            return None
        labels = labels.flatten().long()
        if len(odd := labels[(labels != _IGNORED) & ((labels < 0) | (labels >= count))]):
            raise UserError(f"a label is {int(odd[0])}, but the model's {count} classes are 0 to {count - 1}.")
        return labels.to(logits.device)


def training_batches(model: nn.Module, batches: Iterable[Any]) -> Iterator[Batch]:
    """Yield the batches in an endless cycle. A `DataLoader` is iterated anew each time, so that it reshuffles."""
    if isinstance(batches, Dataset) and not isinstance(batches, IterableDataset):
        raise UserError("adapt got a Dataset, which yields single examples. Put it in a DataLoader.")
    if isinstance(batches, Tensor | Mapping | PackedSequence):
        batches = [batches]
    elif isinstance(batches, Iterator):
        batches = itertools.cycle(batches)
    while True:
        is_empty = True
        for batch in batches:
            is_empty, labels = False, None
            has_items = isinstance(batch, tuple | list) and not isinstance(batch, PackedSequence)
            if has_items and len(batch) > max(required_inputs(model), 1):
                batch, labels = batch[0] if len(batch) == 2 else tuple(batch[:-1]), batch[-1]
            yield Batch(batch, arguments_of(model, batch), labels)
        if is_empty:
            raise UserError("adapt got no batches: give it training data, as inputs or as (inputs, labels).")
