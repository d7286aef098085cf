"""What MkDocs needs beyond the Markdown, which is written to be read in the repository."""

import html
import importlib
import os
import re
import shutil
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
SOURCE_COPY = ROOT / "build" / "api"
ROOT_PAGES = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}
PACKAGES = ("scenarios", "analytic", "simulate", "compare", "reports")

_RANKED_LOW = "---\nsearch: {boost: 0.3}\n---"
"""A search shows the manual's pages before the docstrings."""
_LINK = re.compile(r"\[([^\]]*)\]\((?!https?:)([\w./-]+)(#[\w-]+)?\)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


@event_priority(100)  # before mkdocstrings reads its settings
def on_config(config: MkDocsConfig) -> None:
    """Lay the sources out as they are installed, under `qbdlab`, where mkdocstrings can find them."""
    shutil.rmtree(SOURCE_COPY, ignore_errors=True)
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, SOURCE_COPY / "qbdlab" / package, ignore=shutil.ignore_patterns("*.pyc")
        )
    config.plugins["mkdocstrings"].config["handlers"]["python"]["paths"] = [str(SOURCE_COPY)]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages that lie outside docs/, and one for the public names of each package."""
    for name, path in ROOT_PAGES.items():
        files.append(File.generated(config, name, content=path.read_text(encoding="utf-8")))
    for package in PACKAGES:
        module = importlib.import_module(f"qbdlab.{package}")
        names = (f"::: {module.__name__}.{name}" for name in sorted(module.__all__, key=str.lower))
        content = "\n\n".join([_RANKED_LOW, f"# {module.__name__}", str(module.__doc__), *names])
        files.append(File.generated(config, f"api/{package}.md", content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the repository's links at the site's pages. One to a source file becomes plain text."""
    place = DOCS / page.file.src_uri
    folder = ROOT_PAGES.get(page.file.src_uri, place).parent
    moved = {path: DOCS / name for name, path in ROOT_PAGES.items()}

    def relinked(link: re.Match[str]) -> str:
        target = (folder / link[2]).resolve()
        target = moved.get(target, target)
        if not target.is_relative_to(DOCS):
            return link[1]
        return f"[{link[1]}]({Path(os.path.relpath(target, place.parent)).as_posix()}{link[3] or ''})"

    # The tests load each TOML block that is not marked as a fragment. The highlighter knows no such mark.
    return _LINK.sub(relinked, markdown).replace("```toml fragment", "```toml")


def on_page_content(content: str, **_: object) -> str:
    """Set the formulas in MathML, which browsers draw without a script."""

    def typeset(formula: re.Match[str]) -> str:
        return convert(html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline")

    return _FORMULA.sub(typeset, content)
