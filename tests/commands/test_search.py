"""`search` and `compare`."""

import html
import json
import shutil

from hwtrain.commands import search

FEW = ["search.candidates=3", "search.tile_sizes=[16,32]", "search.max_tiles=12", "cv.folds=4", "trainer.max_epochs=1"]


def test_a_search_resumes_and_never_chooses_on_the_test_fold(hwtrain, small, results, tmp_path, monkeypatch):
    scored, score, validate, evaluate, tested = [], search.Job._score, search.Job._validated, search.evaluate, []

    def interrupted_once(self, design, folder):
        scored.append(design)
        if len(scored) == 2:
            raise KeyboardInterrupt
        return score(self, design, folder)

    def watched(self, detector):
        tested.append(any((fold.tested & self.test.tested).any() for fold in self.validator.folds))
        assert not (self.study.corpus.chosen & (self.test.tested | self.validation.tested)).any()
        return validate(self, detector)

    monkeypatch.setattr(search.Job, "_score", interrupted_once)
    monkeypatch.setattr(search.Job, "_validated", watched)
    monkeypatch.setattr(search, "evaluate", lambda *given, **named: tested.append(True) or evaluate(*given, **named))
    hwtrain("search", *small, *FEW, "out=out", status=130)
    assert "Resuming" in hwtrain("search", *small, *FEW, "out=out").out
    assert (len(scored), tested) == (4, [False, False, False, True])
    found = results(tmp_path / "out")
    assert "model.filters=4 hardware.tile_rows=64" in found["data"]["notes"][-1]
    for each in found["candidates"]:
        assert sum(each["design"]["model.kernel_sizes"]) == each["design"]["hardware.tile_rows"] - 2
        assert each["tiles"] <= 12
    best = max(each["validation_score"] for each in found["candidates"])
    assert found["summary"]["search/validation_score"] == best
    assert min(found["candidates"], key=lambda each: (each["energy_j"], -each["validation_score"]))["on_front"]


def test_an_impossible_search_is_refused(hwtrain, small):
    assert "train -m" in hwtrain("search", "model=bayes", status=2).err
    assert "max_tiles=1" in hwtrain("search", *small, "search.max_tiles=1", "search.candidates=1", status=2).err


def test_a_comparison_warns_of_what_differs(hwtrain, trained, results, tmp_path):
    other = shutil.copytree(trained, tmp_path / "<b>")
    assert "differ" not in hwtrain("compare", trained, other, "out=alike").out
    content = results(other)
    content["data"] |= {"window_s": 9.0, "split": "window", "title": "Other"}
    content["config"]["seed"] = 7
    (other / "results.json").write_text(json.dumps(content))
    assert "seed=0 in run; seed=7 in <b>" in hwtrain("compare", trained, other, "out=unlike").out
    page = (tmp_path / "unlike/report.html").read_text()
    assert all(f"differ in {each}" in page for each in ("data", "window length", "split"))
    assert content["cost"]["leaves_out"][1:20] in html.unescape(page)
    assert "<b>" not in page
    assert "scores no chips" in hwtrain("compare", trained, "alike", status=2).err
