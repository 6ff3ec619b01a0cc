"""Adds to the site the pages that are not in docs/: the README, the license and the reference."""

from pathlib import Path

from mkdocs.structure.files import File

import meboost_sm

ROOT = Path(__file__).parents[1]
ALIASES = ("from_formula", "meboost")


def reference() -> str:
    names = [name for name in meboost_sm.__all__ if name not in ALIASES]
    names.sort(key=lambda name: name != "MEBoost")
    return "# Reference\n\n" + "".join(f"::: meboost_sm.{name}\n\n" for name in names)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {
        "index.md": readme.replace("](docs/", "](").replace("](LICENSE)", "](license.md)"),
        "license.md": f"# License\n\n```text\n{(ROOT / 'LICENSE').read_text()}```\n",
        "reference.md": reference(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
