"""The code cites only sections and steps that the pages under docs/method have."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
CITATION = re.compile(
    r'method/(?P<page>\w+\.md), "(?P<heading>[^"]+)"(, steps? (\d+ (to|and) )?(?P<step>\d+))?'
)


def prose_of(path):
    """Return a file's text on one line, so that a citation may span lines or comments."""
    return re.sub(r"\s+(# )?", " ", path.read_text(encoding="utf-8"))


def sections_of(page):
    """Return the text under each heading of a page."""
    text = (ROOT / "docs" / "method" / page).read_text(encoding="utf-8")
    _, *parts = re.split(r"^#+ (.+)", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def exists(citation):
    section = sections_of(citation["page"]).get(citation["heading"])
    if section is None:
        return False
    step = citation["step"]
    return step is None or f"\n{step}. " in section or f"\n**Step {step}. " in section


def test_every_section_and_step_that_the_code_cites_exists():
    sources = [prose_of(path) for path in (ROOT / "meboost_sm").rglob("*.py")]
    citations = [citation for source in sources for citation in CITATION.finditer(source)]
    assert len(citations) > 50
    assert [citation[0] for citation in citations if not exists(citation)] == []
