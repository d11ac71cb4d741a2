"""Self-contained HTML pages."""

from collections.abc import Mapping
from typing import Any

import jinja2
import yaml
from matplotlib.figure import Figure

from hwtrain import __version__
from hwtrain.evaluation.ablation import Ablation
from hwtrain.evaluation.metrics import METRICS
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.evaluation.sweeps import NONE, TOGETHER
from hwtrain.report.figures import as_data_uri
from hwtrain.report.wording import cost_sentences, limit_rows, percent, protocol, target_sentence, yield_sentence


def scores_page(
    evaluation: Evaluation, figures: Mapping[str, Figure], data: Mapping[str, Any], config: Mapping[str, Any]
) -> str:
    return _render(
        "scores.html",
        figures,
        data,
        config,
        evaluation=evaluation,
        scores=evaluation.scores,
        metrics=METRICS,
        yield_sentence=yield_sentence(evaluation),
    )


def ablation_page(
    ablation: Ablation,
    stages: Mapping[str, str],
    figures: Mapping[str, Figure],
    data: Mapping[str, Any],
    config: Mapping[str, Any],
) -> str:
    return _render(
        "ablation.html",
        figures,
        data,
        config,
        plan=ablation.plan,
        stages=stages,
        chips=config["chips"],
        costs=cost_sentences(ablation, stages),
        target=target_sentence(ablation),
        limits=limit_rows(ablation),
        whole=[row for row in ablation.point_rows() if row["sweep"] in (NONE, TOGETHER)],
    )


def _render(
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
