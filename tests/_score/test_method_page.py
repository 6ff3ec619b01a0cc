"""The code and docs/method.md refer to each other."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_section_that_the_code_cites_exists():
    page = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")
    headings = set(re.findall(r"^#+ (.+)", page, re.MULTILINE))
    cited = set()
    for path in (ROOT / "meboost_sm").rglob("*.py"):
        text = " ".join(path.read_text(encoding="utf-8").split())
        cited |= set(re.findall(r'method\.md, "([^"#]+)"', text))
    assert len(cited) > 10
    assert cited <= headings
