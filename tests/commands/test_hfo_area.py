"""`hwtrain hfo-area` on tables of marks. tests/tasks/test_hfo_runs.py gives it what `detect` found."""

import pytest
from sheets import write_rows


@pytest.mark.slow
def test_the_clinical_analysis_of_the_zurich_marks(hwtrain, real_data, results, tmp_path):
    (tmp_path / "resected.csv").write_text("subject,resected\n1,AR1 AR2 PHR1-2\nsub-04,AR1-2\n")
    (tmp_path / "outcomes.csv").write_text("patient;ILAE\n1;1\n4;5\n")
    marks = real_data / "zurich/markings/sub-01-to-09.tar.xz"
    hwtrain("hfo-area", marks, "resected=resected.csv", "outcomes=outcomes.csv", "out=out")
    patients = results(tmp_path / "out")["patients"]
    reliabilities = [each["test_retest"] and round(each["test_retest"], 3) for each in patients]
    assert reliabilities == [0.929, 0.950, 0.825, 0.910, 0.941, 0.910, None, 0.743, 0.889]
    assert [(each["area"], each["verdict"]) for each in patients[:4:3]] == [
        (["AR1-2", "PHR1-2"], "TN"),
        (["AR1-2", "AR2-3"], "TP"),
    ]


def test_the_clinical_analysis_names_what_it_cannot_use(hwtrain, results, tmp_path):
    (tmp_path / "a.csv").write_text("onset,duration,label\n1,0.1,ripple_A1-2\n2,0.1,riple_A1-2\n0,60,bckg\n")
    (tmp_path / "outcomes.csv").write_text("subject,ilae\n1,1E+00\n,2\n")
    hwtrain("hfo-area", "a.csv", "duration_s=60", "out=out")
    assert results(tmp_path / "out")["patients"][0]["rates_per_min"] == {"A1-2": 1}
    assert results(tmp_path / "out")["data"]["notes"] == [
        "These events are not HFOs, and were not counted: riple_A1-2."
    ]
    assert "line 3: ilae '2' has no patient" in hwtrain("hfo-area", "a.csv", "outcomes=outcomes.csv", status=2).err


@pytest.mark.usefixtures("_drawn_figures")
def test_resected_ranges_and_names_that_match_nothing(hwtrain, results, tmp_path):
    marks = [[k, 0.05, "ripple", f"AH{k % 30 + 1}-{k % 30 + 2}"] for k in range(30)]
    marks += [[40 + k, 0.05, "ripple", "AH2-3"] for k in range(20)]
    write_rows(tmp_path / "sub-01_events.xlsx", [["onset", "duration", "type", "channel"], *marks])
    write_rows(tmp_path / "resected.csv", [["Patient ID", "Resected contacts"], [1, "AH1-4, XY1"], [7, "AH1"]])
    write_rows(tmp_path / "outcomes.csv", [["subject", "ILAE"], ["sub-01", 1]])
    shown = hwtrain("hfo-area", "sub-01_events.xlsx", "resected=resected.csv", "outcomes=outcomes.csv", "out=out").out
    assert results(tmp_path / "out")["patients"][0]["verdict"] == "TN"
    assert "match no channel of sub-01: XY1." in shown
    assert "have no marks: 7." in shown


def test_a_resection_that_names_no_channel_gives_no_prediction(hwtrain, results, tmp_path):
    marks = [[k, 0.05, "ripple", "AH1-2" if k else "PH1-2"] for k in range(9)]
    write_rows(tmp_path / "sub-01_events.csv", [["onset", "duration", "type", "channel"], *marks])
    write_rows(tmp_path / "resected.csv", [["subject", "resected"], [1, "AHL1 AHL2"]])
    write_rows(tmp_path / "outcomes.csv", [["subject", "ILAE"], [1, 5]])
    hwtrain("hfo-area", "sub-01_events.csv", "resected=resected.csv", "outcomes=outcomes.csv", "out=out")
    assert results(tmp_path / "out")["patients"][0]["verdict"] is None
    assert "prediction/accuracy" not in results(tmp_path / "out")["summary"]
