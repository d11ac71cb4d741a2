import re
import sys
from dataclasses import fields
from types import ModuleType

import pytest
import torch
from manual import PAGES, ROOT, blocks

from hwtrain.crossbar import CrossbarHardware
from hwtrain.spiking import SpikingHardware
from hwtrain.stochastic import StochasticHardware


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "example", [each for page in PAGES for each in blocks(page, "python")], ids=lambda example: str(len(example))
)
def test_python_examples_run(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))  # dataclasses look their module up
    exec(example, names)
    made = [value for value in names.values() if not isinstance(value, type) or value.__module__ == "example"]
    assert any(isinstance(value, torch.Tensor | torch.nn.Module | type) for value in made)


@pytest.mark.parametrize(
    ("kind", "page"), [(CrossbarHardware, "crossbar"), (SpikingHardware, "spiking"), (StochasticHardware, "bayes")]
)
def test_every_hardware_field_is_explained(kind, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [field.name for field in fields(kind) if field.name not in text] == []


def test_links_lead_somewhere():
    def leads(page, path, anchor):
        target = page.parent / path if path else page
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        return anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings] or (
            target.exists() and not anchor
        )

    links = [(page, *each) for page in PAGES for each in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text())]
    assert [link for link in links if not leads(*link)] == []
