import pytest
from typer.testing import CliRunner

from qbdlab.cli import app
from qbdlab.compare.judging.results import Run
from qbdlab.reports import check_folder, write_reports
from qbdlab.scenarios import InputError

from support.runs import row, run_of

FILES = ["index.html", "junit.xml", "report.md", "results.csv", "results.json", "tables.tex"]


def contents(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def qbdlab(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_report_replaces_an_earlier_one_and_leaves_other_files(tmp_path, awkward_run, mixed_run):
    (tmp_path / "thesis.tex").write_text("mine")
    write_reports(awkward_run, tmp_path)
    assert write_reports(mixed_run, tmp_path) == tmp_path / "index.html"
    assert list(contents(tmp_path)) == [*FILES, "thesis.tex"]
    assert (tmp_path / "thesis.tex").read_text() == "mine"
    assert Run.load(tmp_path) == mixed_run


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_not_ours_stops_the_whole_report(tmp_path, mixed_run, name):
    (tmp_path / name).write_text("my notes on qbdlab")
    with pytest.raises(InputError, match=f"{name}.*did not write"):
        write_reports(mixed_run, tmp_path)
    assert contents(tmp_path) == {name: b"my notes on qbdlab"}


def test_links_and_folders_are_not_ours(tmp_path):
    (tmp_path / "index.html").symlink_to("nowhere")
    (tmp_path / "junit.xml").mkdir()
    with pytest.raises(InputError, match=r"junit\.xml, index\.html"):
        check_folder(tmp_path)


def test_a_file_cannot_be_the_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        check_folder(tmp_path / "file" / "report")


def test_the_report_command_renders_the_same_files_again(tmp_path, mixed_run):
    write_reports(mixed_run, tmp_path / "first")
    assert qbdlab("report", tmp_path / "first/results.json", "--out", tmp_path / "again").exit_code == 0
    assert contents(tmp_path / "again") == contents(tmp_path / "first")


def test_the_diff_command_exits_by_what_it_finds(tmp_path):
    old, new = tmp_path / "old.json", tmp_path / "new.json"
    run_of([row()]).save(old)
    missing = qbdlab("diff", old, new)
    assert (missing.exit_code, "new.json: cannot read" in missing.output) == (2, True)
    run_of([row(off=1e-4)]).save(new)
    assert qbdlab("diff", old, old).exit_code == 0
    regressed = qbdlab("diff", old, new)
    assert (regressed.exit_code, "1 -> 1.0001" in regressed.stdout) == (1, True)
