"""The read-outs of a reservoir. All are fitted to examples that are saved with the weights, so a run can try each."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.cost.table import Cost
from hwtrain.cost.usage import OPERATIONS_IN_A_FUNCTION
from hwtrain.crossbar import CrossbarHardware, calibrate, convert
from hwtrain.crossbar.inference import OnChips
from hwtrain.errors import UserError
from hwtrain.training.montage import fit_dense

from ..cuts import Cuts, fit_cuts

READOUTS = ("dense", "tree", "knn3", "knn5", "svm", "threshold")
MOST_EXAMPLES = 2048
_TREE_LEAVES = 21  # MATLAB's medium tree
_LEAST_SHARE = 1e-4
_PENALTY_FOR_A_CHANNEL = 0.3  # on the dense layer's first fit
SHARPNESS = 4.0  # log-odds for each standard deviation past a threshold

Decide = Callable[[Tensor], Tensor]  # features of (..., devices) to logits of (..., classes)


class Readout(nn.Module):
    """A dense layer on the devices' features, with the examples from which any other read-out is fitted.

    Where each of several `channels` has features of its own, they come one channel after another.
    """

    mean: Tensor
    deviation: Tensor
    examples: Tensor  # standardised
    labels: Tensor  # -1 where there is no example
    weights: Tensor  # of each class, to restore its real share

    def __init__(
        self, features: int, classes: int, positive: int, crossbar: CrossbarHardware | None, channels: int = 1
    ) -> None:
        super().__init__()
        self.classes, self.positive, self.channels = classes, positive, channels
        dense = nn.Sequential(nn.Linear(features, classes))
        self.dense = dense if crossbar is None else convert(dense, crossbar.without_idle_settings())
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("deviation", torch.ones(features))
        self.register_buffer("examples", torch.zeros(MOST_EXAMPLES, features))
        self.register_buffer("labels", torch.full((MOST_EXAMPLES,), -1))
        self.register_buffer("weights", torch.ones(classes))

    def forward(self, features: Tensor) -> Tensor:
        """Return the dense layer's logits of (..., classes), from features of (..., devices)."""
        logits: Tensor = self.dense(self._standard(features))
        return logits

    @torch.no_grad()
    def store_examples(self, features: Tensor, labels: Tensor, log_prior: Tensor, *, start: bool) -> None:
        """Store examples from training windows. With `start`, also fit the scaling and the dense layer."""
        features, labels = features[:MOST_EXAMPLES], labels[:MOST_EXAMPLES]
        if start:
            self.mean.copy_(features.mean(dim=0))
            self.deviation.copy_(features.std(dim=0, correction=0).clamp(min=1e-3))
        self.examples.zero_()[: len(labels)], self.labels.fill_(-1)[: len(labels)] = self._standard(features), labels
        self.weights.copy_(log_prior.exp())
        if start:
            fit_dense(self._dense_layer, *self.known, max(1.0, _PENALTY_FOR_A_CHANNEL * self.channels))
        if not isinstance(self.dense[0], nn.Linear):
            calibrate(self.dense, self.examples[: len(labels)])

    def size(self) -> Tensor:
        """Return the sum of the squares of the dense layer's weights."""
        return next(self._dense_layer.parameters()).square().sum()

    @torch.no_grad()
    def copy_from(self, other: "Readout") -> None:
        """Copy another read-out's scaling and dense layer."""
        self.mean.copy_(other.mean)
        self.deviation.copy_(other.deviation)
        self._dense_layer.load_state_dict(other._dense_layer.state_dict())

    def fitted(self, kind: str, crossbar: CrossbarHardware | None = None, chips: Sequence[Chip] = ()) -> Decide:
        """Return one of `READOUTS` as a function from features to logits. On a crossbar, the chips come first."""
        if kind == "threshold":
            margins, cuts = self.comparators()
            return lambda features: cuts.logits(self._least(margins(features)))
        if kind != "dense":
            return self._from_scikit_learn(kind)
        if crossbar is None:
            layer = self.digital_layer()
            return lambda features: layer(self._standard(features))
        network = self.on_crossbar(crossbar)
        runners = [OnChips(network, [chip]) for chip in chips]

        def on_crossbars(features: Tensor) -> Tensor:
            pairs = zip(runners, self._standard(features), strict=True)
            return torch.cat([runner(inputs) for runner, inputs in pairs])

        return on_crossbars

    def digital_layer(self) -> nn.Linear:
        """Return the dense layer as plain torch."""
        layer = nn.Linear(len(self.mean), self.classes, device="meta")
        layer.weight, layer.bias = (nn.Parameter(parameter.detach()) for parameter in self._dense_layer.parameters())
        return layer

    def on_crossbar(self, crossbar: CrossbarHardware) -> nn.Module:
        """Return the dense layer on a crossbar, with its ranges set from the examples."""
        crossbar = crossbar.without_idle_settings()  # an ablation may have switched off what they depend on
        network, known = convert(nn.Sequential(self.digital_layer()), crossbar), self.examples[self.labels >= 0]
        calibrate(network, known if len(known) else self.deviation[None])  # an untrained one is only costed
        return network

    def crossbar_cost(self, crossbar: CrossbarHardware, figures: object) -> Cost:
        """Return the cost of the dense layer on a crossbar, with any unit figures that replace the usual ones."""
        if not isinstance(figures, dict | None):
            raise UserError(f"cost.crossbar={figures!r} is not valid: give keys such as cost.crossbar.adc.power_w.")
        return crossbar_cost(self.on_crossbar(crossbar), self.deviation[None], figures)

    def operations(self, kind: str) -> int:
        """Return the digital operations of one of `READOUTS`. Any example may be a support vector."""
        features, examples = len(self.mean), int((self.labels >= 0).sum()) or MOST_EXAMPLES
        simple = {"dense": self.classes * (features + 1), "threshold": features + self.classes, "tree": _TREE_LEAVES}
        kernel = OPERATIONS_IN_A_FUNCTION if kind == "svm" else 0
        return simple.get(kind) or examples * (2 * features + kernel)

    def comparators(self) -> tuple[Callable[[Tensor], Tensor], Cuts]:
        """Return a function for how far each device is past its threshold, and the cuts on the least such margin."""
        examples, labels = self.known
        weights, is_positive = self.weights.cpu(), (labels == self.positive).long()
        two = torch.stack([weights[labels[is_positive == side]].mean() for side in (0, 1)])
        levels = torch.cat([fit_cuts(column, is_positive, 2, two)[1].levels for column in examples.T])
        _, cuts = fit_cuts(SHARPNESS * self._least(examples - levels), labels, self.classes, weights)
        levels = levels.to(self.mean.device)
        cuts = Cuts(cuts.order.to(levels.device), cuts.levels.to(levels.device))
        return lambda features: SHARPNESS * (self._standard(features) - levels), cuts

    def thresholds(self) -> Tensor:
        """Return the value of its feature that each device must pass, for two classes."""
        margins, cuts = self.comparators()
        return (cuts.levels[-1] - margins(torch.zeros_like(self.mean))) / SHARPNESS * self.deviation

    @property
    def known(self) -> tuple[Tensor, Tensor]:
        """The standardised examples and their labels, on the CPU."""
        return self.examples[self.labels >= 0].cpu(), self.labels[self.labels >= 0].cpu()

    @property
    def _dense_layer(self) -> nn.Module:
        return getattr(self.dense[0], "digital", self.dense[0])

    def _least(self, margins: Tensor) -> Tensor:
        """Return the smallest of the devices' margins, after averaging each over the channels."""
        return torch.unflatten(margins, -1, (self.channels, -1)).mean(dim=-2).amin(dim=-1)

    def _standard(self, features: Tensor) -> Tensor:
        return (features - self.mean) / self.deviation

    def classifier(self, kind: str) -> Any:
        """Return one of scikit-learn's read-outs, fitted to the examples."""
        (examples, labels), by_class = self.known, dict(enumerate(self.weights.tolist()))
        if kind == "tree":
            model = DecisionTreeClassifier(max_leaf_nodes=_TREE_LEAVES, class_weight=by_class, random_state=0)
        elif kind == "svm":
            gamma = 1 / (examples.shape[1] * float(examples.double().var(correction=0)) or 1)
            model = SVC(class_weight=by_class, gamma=gamma)
        else:
            model = KNeighborsClassifier(min(int(kind[-1]), len(labels)))
        return model.fit(examples.numpy(), labels.numpy())

    def _from_scikit_learn(self, kind: str) -> Decide:
        model, weights = self.classifier(kind), self.weights.cpu()

        def decide(features: Tensor) -> Tensor:
            rows = self._standard(features).flatten(0, -2).detach().cpu().numpy()
            if kind == "svm":
                scores = torch.from_numpy(model.decision_function(rows))
                scores = torch.stack([-scores, scores], dim=-1) if self.classes == 2 else scores
            else:
                shares = torch.from_numpy(model.predict_proba(rows)) * (1 if kind == "tree" else weights)
                scores = (shares / shares.sum(dim=-1, keepdim=True) + _LEAST_SHARE).log()
            return scores.reshape(*features.shape[:-1], -1).to(features)

        return decide
