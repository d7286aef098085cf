"""The manual's examples run, its links lead somewhere, and its lists are whole."""

import importlib.util
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from typer.main import get_command
from typer.testing import CliRunner

from qbdlab.analytic import solver_names
from qbdlab.analytic.registry import SOLVERS
from qbdlab.cli import app
from qbdlab.scenarios import load_all

from support.manual import run_commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = [PAGES[0], ROOT / "docs" / "tutorial.md", *(ROOT / "docs" / "guides").glob("*.md")]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    return [
        (token.info, token.content) for token in MarkdownIt().parse(page.read_text()) if token.type == "fence"
    ]


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    if page.name == "regression.md":  # it goes on with the README's solver
        Path("my_solver.py").write_text(next(code for info, code in blocks(PAGES[0]) if "my_solver" in info))
    if page.name == "ciw.md":
        pytest.importorskip("ciw")
    names = {}
    for info, code in blocks(page):
        if title := re.search(r'title="(.+)"', info):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(code)
            monkeypatch.delitem(sys.modules, Path(title[1]).stem, raising=False)
        elif info == "toml":
            Path("example.toml").write_text(code)
            assert load_all("example.toml")
        elif info == "python":
            Path("example.py").write_text(code)
            names = runpy.run_path("example.py", names)
        elif info == "sh" and page in GUIDES:
            run_commands(code)


@pytest.mark.skipif(not importlib.util.find_spec("line_solver"), reason="needs line-solver, as in .ci/run")
def test_the_readme_catches_its_fault(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = dict(blocks(PAGES[0]))
    Path("suspect.py").write_text(code['python title="suspect.py"'])
    command, finding, *_ = code["console"].splitlines()
    result = CliRunner().invoke(app, command.removeprefix("$ qbdlab "))
    assert result.exit_code == 1
    assert f"{finding}\nSimulation confirms it" in result.output
    assert f"{9 / 28:.12g}" in finding


@each_page
def test_commands_and_their_options_exist(page):
    commands = get_command(app).commands
    for info, code in blocks(page):
        for line in re.findall(r"\bqbdlab (\w.*)", code) if info == "sh" else ():
            name, *words = shlex.split(line, comments=True)
            known = {option for parameter in commands[name].params for option in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= known, line


@each_page
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], (
                target
            )


def quoted(page):
    return set(re.findall(r"`([\w-]+)", (ROOT / "docs" / "reference" / page).read_text()))


@pytest.mark.parametrize("package", ["scenarios", "analytic", "simulate", "compare", "reports"])
def test_every_public_name_is_listed(package):
    assert set(importlib.import_module(f"qbdlab.{package}").__all__) <= quoted("python.md")


def test_every_solver_and_command_is_listed():
    assert set(solver_names()) <= quoted("solvers.md")
    assert set(get_command(app).commands) <= quoted("command-line.md")


def test_the_table_of_what_serves_what_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "site" / "serving.py"))
    table = generator["page"]()
    assert generator["PAGE"].read_text(encoding="utf-8") == table, "run: python docs/site/serving.py"
    unlisted = {one.name for one in SOLVERS if one.automatic} - quoted("serving.md")
    assert unlisted == {"level-recursion"}  # it serves only measures with `stages`
