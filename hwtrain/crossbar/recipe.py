"""The steps of training on chips that `adapt` and the commands' last stage share."""

from collections.abc import Iterable
from typing import Any

from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase

_LABEL_WEIGHT = 0.5  # beside the original's outputs


def distillation_loss(
    logits: Tensor, original_logits: Tensor, temperature: float, from_labels: Tensor | float
) -> Tensor:
    """Return a loss that follows the original's softened logits of (..., classes), which say more than labels."""
    taught = (original_logits / temperature).softmax(dim=-1).flatten(0, -2)
    softened = nn.functional.cross_entropy(logits.flatten(0, -2) / temperature, taught)
    return temperature * softened + _LABEL_WEIGHT * from_labels


def parameter_groups(parameters: Iterable[Tensor], weight_decay: float) -> list[dict[str, Any]]:
    """Return an optimiser's groups of the trainable parameters, with weight decay on the matrices alone."""
    trained = [weight for weight in parameters if weight.requires_grad]
    return [
        {"params": [weight for weight in trained if weight.dim() > 1], "weight_decay": weight_decay},
        {"params": [weight for weight in trained if weight.dim() <= 1], "weight_decay": 0.0},
    ]


def norms_of(model: nn.Module) -> list[Any]:
    """Return the batch norms, and the other norms that keep running statistics."""
    return [module for module in model.modules() if isinstance(module, _NormBase)]
