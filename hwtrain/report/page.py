"""Self-contained HTML pages."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from hwtrain.cost.account import Account
from hwtrain.evaluation.ablation.findings import Ablation
from hwtrain.evaluation.ablation.plan import NONE, TOGETHER
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.window_metrics import METRICS
from hwtrain.recordings.annotations.targets import reading_summary
from hwtrain.report import cost_wording
from hwtrain.report.ablation_wording import cost_sentences, limit_table
from hwtrain.report.plots.figures import as_data_uri
from hwtrain.report.rendering import fill_template
from hwtrain.report.sections import Section
from hwtrain.report.setting_labels import label_of
from hwtrain.report.verdict import at_chance_warning, score_table, verdict_sentences
from hwtrain.report.wording import capitalised, percent, protocol


def scores_page(
    evaluation: Evaluation,
    account: Account,
    task_sections: Sequence[Section],
    model_sections: Sequence[Section],
    figures: Mapping[str, Figure],
    data: Mapping[str, Any],
    config: Mapping[str, Any],
) -> str:
    """Return the report of `train` or `eval`. `figures` must include the sections' figures."""
    return render(
        "scores.html",
        figures,
        data,
        config,
        evaluation=evaluation,
        understood=reading_summary(data["labels"], data["channels"], data["sample_rate_hz"]),
        scores=evaluation.scores,
        metrics=METRICS,
        warning=at_chance_warning(evaluation.yield_criterion),
        verdict=verdict_sentences(evaluation),
        score_table=score_table(evaluation),
        task_sections=task_sections,
        model_sections=model_sections,
        account=account,
        wording=cost_wording,
    )


def cost_page(
    account: Account, figures: Mapping[str, Figure], data: Mapping[str, Any], config: Mapping[str, Any]
) -> str:
    """Return the report of `cost`."""
    return render("cost.html", figures, data, config, account=account, wording=cost_wording)


def ablation_page(
    ablation: Ablation,
    stages: Mapping[str, str],
    warning: Sequence[str],
    context: Sequence[str],
    figures: Mapping[str, Figure],
    data: Mapping[str, Any],
    config: Mapping[str, Any],
) -> str:
    """Return the report of `ablate`. `warning` is shown first. `context` states the target and references."""
    return render(
        "ablation.html",
        figures,
        data,
        config,
        plan=ablation.plan,
        stages=stages,
        chips=config["chips"],
        costs=cost_sentences(ablation, stages),
        title=capitalised(ablation.title),
        label_of=label_of,
        warning=warning,
        context=context,
        limits=limit_table(ablation, stages),
        whole=[row for row in ablation.point_rows() if row["sweep"] in (NONE, TOGETHER)],
    )


def render(
    template: str, figures: Mapping[str, Figure], data: Mapping[str, Any], config: Mapping[str, Any], **values: Any
) -> str:
    """Return a page from a template in `hwtrain.report` or `hwtrain.tasks`, with its figures embedded."""
    images = {key: as_data_uri(figure) for key, figure in figures.items()}
    return fill_template(template, config, {"percent": percent}, images=images, data=data, protocol=protocol, **values)
