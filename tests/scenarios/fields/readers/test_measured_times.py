"""Columns of measured times, short and long, as programs write them."""

import numpy as np
import pytest

from qbdlab.scenarios import Empirical, ScenarioError, limits

LAYOUTS = {
    "bare": ("", "{t}"),
    "header": ("seconds\n", "{t}"),
    "pandas": (",seconds\n", "{n},{t}"),
    "R": ('"","x"\n', '"{n}",{t}'),
    "R table": ('"x"\n', '"{n}" {t}'),
    "decimal commas": (";Dauer\n", "{n};{comma}"),
}


def column(tmp_path, layout, cells):
    header, line = LAYOUTS[layout]
    lines = (line.format(n=n, t=cell, comma=cell.replace(".", ",")) for n, cell in enumerate(cells, 1))
    (tmp_path / "times.csv").write_text(header + "\r\n".join(lines) + "\r\n\r\n", newline="")
    return {"file": tmp_path / "times.csv"}


def times(count):
    return [repr(time) for time in np.random.default_rng(0).lognormal(size=count).tolist()]


@pytest.mark.parametrize("count", [20, 5100])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_time_is_read(tmp_path, layout, count):
    cells = times(count)
    assert Empirical(samples=column(tmp_path, layout, cells)).samples.tolist() == list(map(float, cells))


@pytest.mark.parametrize(("count", "place"), [(20, 7), (5100, 5050)])
@pytest.mark.parametrize(
    ("cell", "cause"), [("-0.5", "negative"), ("", "missing"), ("NA", "missing"), ("5 s", "")]
)
@pytest.mark.parametrize("layout", ["header", "pandas"])
def test_a_bad_time_is_refused_with_its_line(tmp_path, layout, count, place, cell, cause):
    cells = times(count)
    cells[place] = cell
    with pytest.raises(ScenarioError, match=f"line {place + 2}.*{cause}"):
        Empirical(samples=column(tmp_path, layout, cells))


@pytest.mark.parametrize("cells", [["NA", "1", "2"], ['""', "1", "2"], ["1", "2", '""']])
def test_a_missing_time_passes_for_no_header_and_no_end(tmp_path, cells):
    with pytest.raises(ScenarioError, match="missing"):
        Empirical(samples=column(tmp_path, "bare", cells))


def test_times_may_exceed_the_size_of_other_files(tmp_path, monkeypatch):
    np.save(tmp_path / "times.npy", np.ones(20_000))
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    law = Empirical(samples={"file": tmp_path / "times.npy"})
    assert law.to_dict(brief=True)["samples"] == "20,000 times from 1 to 1, with mean 1"
