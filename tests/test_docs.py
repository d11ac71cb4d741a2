import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest
import torch

from hwtrain.crossbar import CrossbarHardware
from hwtrain.runs.overrides import compose, for_hydra
from hwtrain.runs.study import Study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [block for page in PAGES for block in pattern.findall(page.read_text())]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("example", blocks("python"), ids=lambda example: str(len(example)))
def test_python_examples_run(example):
    names = {}
    exec(example, names)
    assert any(isinstance(each, torch.Tensor | torch.nn.Module) for each in names.values())


def test_training_commands_are_valid():
    commands = [shlex.split(line, comments=True) for block in blocks("sh") for line in block.splitlines()]
    training = [
        command[2:] for command in commands if command[:2] == ["hwtrain", "train"] and "--config-dir" not in command
    ]
    assert training
    for settings in training:
        Study(compose("train", [for_hydra(setting, sweep=False) for setting in settings]))


def test_every_hardware_field_is_explained():
    page = (ROOT / "docs/crossbar.md").read_text()
    assert [field.name for field in fields(CrossbarHardware) if field.name not in page] == []


def test_links_lead_somewhere():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([\w/.-]+\.md)", page.read_text())]
    assert [link for link in links if not link.exists()] == []
