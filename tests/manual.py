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


def scripts(page):
    """The files that the page runs with `python`."""
    return re.findall(r"^python (\w+\.py)\b", "".join(blocks(page, "sh")), re.MULTILINE)


def write_examples(page, folder):
    """Saves the page's first Python and YAML blocks under the names that it tells the reader to give them."""
    text = " ".join(page.read_text().split())
    for language, pattern in (("python", r"Save (?:it|this) as `(\w+\.py)`"), ("yaml", r"`(mine/model/\w+\.yaml)`")):
        if name := re.search(pattern, text):
            (folder / name[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / name[1]).write_text(blocks(page, language)[0])
