"""Reading the manual: its pages, and the examples on them."""

import re
import shlex
from typing import NamedTuple

from support import ROOT

PAGES = ["README.md", *sorted(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]
GUIDES = [page for page in PAGES if page.startswith("docs/guides/")]
FENCED = re.compile(r"(?:`([\w./-]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.S | re.M)


class Block(NamedTuple):
    file: str
    """The name that ends the sentence before it, if one does."""
    language: str
    text: str


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language=None):
    found = [Block(*parts) for parts in FENCED.findall(read(page))]
    return [block for block in found if language in (None, block.language)]


def commands(text):
    """The arguments of each line that calls microsim, with `a-{b,c}` expanded as a shell would."""
    lines = re.findall(r"^ *microsim (.*)", text.replace("\\\n", " "), re.M)
    return [
        [each for word in shlex.split(line, comments=True) for each in _expanded(word)]
        for line in lines
    ]


def _expanded(word):
    braces = re.fullmatch(r"(.*)\{(\S*,\S*)\}(.*)", word)
    return [braces[1] + part + braces[3] for part in braces[2].split(",")] if braces else [word]
