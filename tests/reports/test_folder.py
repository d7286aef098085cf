import errno
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from qbdlab.cli import app
from qbdlab.compare.judging.results import Run
from qbdlab.reports import check_folder, write_reports
from qbdlab.scenarios import InputError, save

from support.running import mm1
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


def lock(monkeypatch, locked):
    """Refuse to replace one file, as Windows does while a spreadsheet has it open."""
    replace = Path.replace

    def guarded(source, target):
        if Path(target) == locked:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)


@pytest.mark.parametrize("name", FILES)
def test_a_locked_file_leaves_the_old_report_whole_and_the_new_one_beside_it(tmp_path, monkeypatch, name):
    write_reports(run_of([row()]), tmp_path)
    before, wrong = contents(tmp_path), run_of([row(off=0.1)])
    lock(monkeypatch, tmp_path / name)
    with pytest.raises(PermissionError, match=f"{name}.*another program") as raised:
        write_reports(wrong, tmp_path)
    kept = Path(re.search(r"are in (.*)\.$", str(raised.value))[1])
    assert list(contents(kept)) == FILES
    assert Run.load(kept) == wrong
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir() if path != kept} == before


def test_a_disk_that_fills_midway_changes_nothing(tmp_path, monkeypatch):
    folder, write = tmp_path / "report", Path.write_bytes
    write_reports(run_of([row()]), folder)
    before = contents(folder)

    def until_full(path, content):
        if folder in path.parents and b"<html" in content:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(OSError, match=r"index\.html: No space left"):
        write_reports(run_of([row(off=0.1)]), folder)
    assert contents(folder) == before
    assert Run.load(*tmp_path.glob("qbdlab-report-*")).status == "disagree"


def test_the_verdict_is_printed_though_the_report_fails(tmp_path, monkeypatch):
    save(mm1(), tmp_path / "half.toml")
    lock(monkeypatch, tmp_path / "out" / "results.csv")
    result = qbdlab("validate", tmp_path / "half.toml", "--jobs", 1, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "Scenarios: 1 agree" in result.output
    assert "The results of this run are in" in result.output
    assert not (tmp_path / "out" / "results.json").exists()


def test_a_folder_is_tried_since_its_mode_can_mislead(tmp_path, monkeypatch):
    def denied(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "write_bytes", denied)
    with pytest.raises(InputError, match="read-only"):
        check_folder(tmp_path / "report")
