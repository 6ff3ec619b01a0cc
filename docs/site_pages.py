"""MkDocs hooks: the pages that are not in docs/, and mathematics typeset as MathML."""

import html
import re
from pathlib import Path

import site_reference
from math_core import LatexToMathML
from mkdocs.structure.files import File

DOCS = Path(__file__).parent
ROOT = DOCS.parent
GENERATED = {ROOT / "README.md": "index.md", ROOT / "LICENSE": "license.md"}
LINK = re.compile(r"\[(?P<text>[^]]*)\]\((?P<path>[^):#]+)(?P<anchor>#[^)]*)?\)")
FORMULA = re.compile(
    r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>'
    r"(?P<punctuation>[.,:;)]*)",
    re.DOTALL,
)


def on_files(files, config):
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8"),
        "license.md": f"# License\n\n```text\n{(ROOT / 'LICENSE').read_text()}```\n",
        **site_reference.pages(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """Mend links that lead into docs/ or out of it. One to a file that the site lacks is text."""
    source = page.file.src_uri
    folder = ROOT if source == "index.md" else (DOCS / source).parent
    up = "../" * source.count("/")

    def relink(link):
        target = (folder / link["path"]).resolve()
        if target in GENERATED:
            path = GENERATED[target]
        elif target.is_relative_to(DOCS) and target.suffix != ".py":
            path = target.relative_to(DOCS).as_posix()
        else:
            return link["text"]
        return f"[{link['text']}]({up}{path}{link['anchor'] or ''})"

    return LINK.sub(relink, markdown)


def on_page_content(content, **_):
    """Typeset the formulas, so that readers need no script, and show pictures at half size."""
    converter = LatexToMathML()

    def typeset(formula):
        tag, latex = formula["tag"], html.unescape(formula["latex"])
        mathml = converter.convert_with_local_state(latex, displaystyle=tag == "div")
        return f'<{tag} class="formula">{mathml}{formula["punctuation"]}</{tag}>'

    content = FORMULA.sub(typeset, content)
    return re.sub(r'src="([^"]+\.png)"', r'srcset="\1 2x"', content)
