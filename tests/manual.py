"""The pages of the manual, and their examples."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    """The arguments of each hwtrain command."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").replace("&&", "").splitlines()
    return [words[1:] for line in lines if (words := shlex.split(line, comments=True))[:1] == ["hwtrain"]]
