"""The examples in the manual and the README."""

import re
import shlex
import textwrap

from workflow.harness import ROOT

PAGES = {path.relative_to(ROOT).as_posix(): path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return [textwrap.dedent(code) for kind, code in FENCED.findall(text_of(page)) if kind == language]


def commands(page):
    """Those on lines of their own, and those within a sentence that have more than a name."""
    lines = [line.strip() for _, code in FENCED.findall(text_of(page)) for line in code.splitlines()]
    lines += re.findall(r"`(cpueflow [\w-]+ [^`]+)`", FENCED.sub("", text_of(page)))
    called = (re.match(r"(?:\S*/)?cpueflow ([^|>&;]+)", line) for line in lines)
    return [shlex.split(re.sub(r"[\[\]]|\.\.\.", "", found[1]), comments=True) for found in called if found]
