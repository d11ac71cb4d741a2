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
    "example",
    [
        pytest.param(example, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, example in enumerate(blocks(page, "python"))
    ],
)
def test_python_examples_run(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))  # dataclasses look their module up
    exec(example, names)
    made = [value for value in names.values() if not isinstance(value, type) or value.__module__ == "example"]
    assert any(isinstance(value, torch.Tensor | torch.nn.Module | type) for value in made) or list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "page"), [(CrossbarHardware, "crossbar"), (SpikingHardware, "spiking"), (StochasticHardware, "bayes")]
)
def test_every_hardware_field_is_explained(kind, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [field.name for field in fields(kind) if field.name not in text] == []


def test_the_readmes_links_lead_somewhere():
    """`mkdocs build --strict` checks the links of the other pages."""

    def leads(path, anchor):
        target = ROOT / (path or "README.md")
        if not (anchor and target.exists()):
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        return anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]

    links = re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", (ROOT / "README.md").read_text())
    assert links
    assert [link for link in links if not leads(*link)] == []
