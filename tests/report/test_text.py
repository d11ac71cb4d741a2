"""The terminal's output, the pages' escaping, the caveats and the cost tables."""

import pytest
import torch

from hwtrain.cost.table import Component, Cost
from hwtrain.frontend import FrontEnd
from hwtrain.report.caveats import signal_caveats
from hwtrain.report.console import print_lines, print_table
from hwtrain.report.cost_wording import cost_sentences, cost_table
from hwtrain.report.page import render
from hwtrain.report.sections import Section, Table


def test_the_terminal_interprets_nothing_in_a_users_text(capsys):
    print_lines("[bold]a\x1b[2J")
    assert capsys.readouterr().out == "[bold]a?[2J\n"
    print_table(["Name"], [["[red]b\x07"], ["c"], ["d"]], most=1)
    assert capsys.readouterr().out.split()[2:] == ["[red]b?", "and", "2", "more"]


def test_a_page_escapes_a_users_text_and_shortens_a_long_table():
    text = "<script>"
    section = Section(text, [text], Table([text], [[text]] * 502), caption=text, details=(text, Table([text], [])))
    data = {"title": text, "model": text, "trained_on": text, "positive": text, "notes": [text]}
    page = render("detection.html", {}, data, {"name": text}, noun="", headline=text, findings=[], sections=[section])
    assert text not in page
    assert page.count("<td>&lt;script&gt;</td>") == 500
    assert "and 2 more" in page


@pytest.mark.parametrize(
    ("front_end", "words"),
    [
        (FrontEnd(noise_v=2e-6, clip_v=1e-3), []),
        (FrontEnd(noise_v=8e-6), ["noise of 8 µV is large for a signal of typically 10 µV"]),
        (FrontEnd(clip_v=5e-6), ["clips about 100.0 %"]),
    ],
)
def test_an_amplifier_that_does_not_suit_the_signal_is_reported(front_end, words):
    square_v = 1e-3 + 1e-5 * torch.tensor([1.0, -1.0]).repeat(8)  # neither its offset nor the flat channel counts
    notes = signal_caveats(front_end, torch.stack([square_v, torch.zeros(16)]))
    assert len(notes) == len(words)
    assert all(part in note for part, note in zip(words, notes, strict=True))


def test_a_cost_table_totals_the_components_and_has_no_empty_column():
    cost = Cost([Component("ADC", 4, 2e-3, 0.5), Component("Adder", 1, 1e-6)], 1e-3, "the wires")
    assert cost_table(cost) == (
        ["Component", "Count", "Area (mm²)", "Power"],
        [["ADC", "4", "2", "8 mW"], ["Adder", "1", "", "1 µW"], ["Total", "", "2", "8.001 mW"]],
    )
    assert cost_sentences(cost) == [
        "As its paper counts it, a decision takes 1 ms and 8.001 µJ.",
        "The paper's count leaves out the wires.",
    ]
