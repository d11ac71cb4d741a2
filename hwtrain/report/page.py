"""Self-contained HTML pages."""

from collections.abc import Mapping
from typing import Any

import jinja2
import yaml
from matplotlib.figure import Figure

from hwtrain import __version__
from hwtrain.evaluation.metrics import METRICS
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.report.figures import as_data_uri
from hwtrain.report.wording import percent, protocol, yield_sentence


def scores_page(
    evaluation: Evaluation, figures: Mapping[str, Figure], data: Mapping[str, Any], config: Mapping[str, Any]
) -> str:
    return render(
        "scores.html",
        figures,
        data,
        config,
        evaluation=evaluation,
        scores=evaluation.scores,
        metrics=METRICS,
        yield_sentence=yield_sentence(evaluation),
    )


def render(
    template: str, figures: Mapping[str, Figure], data: Mapping[str, Any], config: Mapping[str, Any], **values: Any
) -> str:
    loader = jinja2.PackageLoader("hwtrain.report", "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["percent"] = percent
    return environment.get_template(template).render(
        images={key: as_data_uri(figure) for key, figure in figures.items()},
        data=data,
        protocol=protocol(data),
        name=config["name"],
        settings=yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True),
        version=__version__,
        **values,
    )
