"""The README is the site's front page, and its tables of pages are the site's menu.

A page that the README does not list is therefore in no menu, and that fails the build.
"""

import re
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parents[2]


def menu(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def from_root(page: str) -> str:
    """A page at the top of the repository, with its links as seen from the manual's folder."""
    return re.sub(r"\]\((?!docs/|#|https?:)", "](../", page).replace("](docs/", "](")


def front_page(readme: str) -> str:
    """Each table of pages has its menu's caption in its first cell."""
    text = from_root(readme.replace("](CHANGELOG.md", "](docs/changelog.md"))
    tables = re.findall(r"^\| ([^|]+) \|.*\n\| -.*\n((?:\| \[.*\n)+)", text, re.MULTILINE)
    menus = [menu(caption, re.findall(r"^\| \[.*?\]\((.*?)\)", rows, re.M)) for caption, rows in tables]
    return "".join([text, *menus, menu("Reference", ["reference/commands", "reference/python"])])


def read(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = front_page((ROOT / "README.md").read_text(encoding="utf-8"))
    elif name == "changelog":
        source[0] = from_root((ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", read)
