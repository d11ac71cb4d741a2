import html
import json
from pathlib import Path

STORED = Path(__file__).parents[1] / "format-1"


def test_a_comparison_shows_runs_that_have_only_an_accuracy_and_their_papers_power(hwtrain, tmp_path):
    runs = [STORED / "bayes", STORED / "parallel_cnn"]
    out = hwtrain("compare", *runs, "out=out").out
    page = html.unescape((tmp_path / "out/report.html").read_text())
    for run in runs:
        accuracy = json.loads((run / "results.json").read_text())["summary"]["hardware/accuracy"]
        assert all(run.name in text and f"{100 * accuracy:.2f} %" in text for text in (out, page))
    assert "23.64 µW" in page
