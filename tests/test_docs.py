"""The manual's examples run, and print what the manual says.

A ``text`` block right after a ``python`` block is its output. A picture right after one is
its last figure. Run this file to rewrite both, in the pages named as arguments or else in all.
"""

import contextlib
import html
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot
from PIL import Image

import meboost_sm as meboost

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n(\n```text\n(?P<output>.*?)```\n)?(\n!\[[^]]*\]\((?P<picture>.*?)\))?",
    re.DOTALL,
)
CODE = re.compile(r"```.*?```|`[^`]*`", re.DOTALL)
FORMULA = re.compile(r"\$\$.+?\$\$|\$[^$]+\$", re.DOTALL)
# Twice matplotlib's usual resolution, for dense screens. The site shows pictures at half size.
DPI = 200

every_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


def save_picture(path):
    """Save the current figure with a palette of colours, which makes the file far smaller."""
    drawn = io.BytesIO()
    pyplot.gcf().savefig(drawn, dpi=DPI, bbox_inches="tight")
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(colors=256).save(path, optimize=True)


def run_page(page, draw=False):
    """Run a page's examples in order; return the page with their real output."""
    scope = {"__name__": "__main__"}

    def run(match):
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed):
            exec(match["code"], scope)
        if match["picture"] and draw:
            save_picture(page.parent / match["picture"])
        pyplot.close("all")
        if match["output"] is None:
            return match[0]
        start, end = (place - match.start() for place in match.span("output"))
        return match[0][:start] + re.sub(r" +\n", "\n", printed.getvalue()) + match[0][end:]

    return EXAMPLE.sub(run, page.read_text(encoding="utf-8"))


@every_page
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page(page) == page.read_text(encoding="utf-8")


@every_page
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@every_page
def test_markdown_leaves_the_mathematics_alone(page):
    """A repository's viewer reads Markdown first, so it can take a formula's signs for markup."""
    text = page.read_text(encoding="utf-8")
    rendered = html.unescape(MarkdownIt().enable("table").render(text))
    rendered = " ".join(rendered.split())
    formulas = [" ".join(formula.split()) for formula in FORMULA.findall(CODE.sub("", text))]
    assert [formula for formula in formulas if formula not in rendered] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = (meboost, meboost.datasets, meboost.exceptions, meboost.study)
    names = {name for module in modules for name in module.__all__}
    for cls in (getattr(meboost, name) for name in meboost.__all__):
        names |= {name for name in dir(cls) if isinstance(cls, type) and not name.startswith("_")}
    assert sorted(name for name in names if not re.search(rf"\b{name}\b", text)) == []


if __name__ == "__main__":
    matplotlib.use("Agg")
    pages = [Path(argument).resolve() for argument in sys.argv[1:]] or PAGES
    os.chdir(tempfile.mkdtemp())
    for page in pages:
        page.write_text(run_page(page, draw=True), encoding="utf-8")
