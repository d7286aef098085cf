import shutil
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from qbdlab.compare.judging.baseline import diff
from qbdlab.reports import write_reports

from support.runs import grid, joined, outcome, row, run_of, sweep

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[f"--disable-{one}" for one in quiet])


@pytest.fixture
def show(browser, tmp_path):
    """Open a run's report. It must ask for no other file, open no dialog and raise no error."""
    page, events = browser.new_page(offline=True), []
    page.on("request", lambda request: events.append(request.url))
    page.on("pageerror", lambda error: events.append(error))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))

    def opened(run, changes=None):
        page.goto(write_reports(run, tmp_path, changes).as_uri())
        return page

    yield opened
    page.close()
    assert events == [(tmp_path / "index.html").as_uri()]


def listed(page):
    return page.locator(".overview tbody tr:visible a").all_inner_texts()


def test_the_verdict_leads_and_the_table_filters(show, mixed_run):
    page = show(mixed_run)
    assert page.inner_text("h1") == "1 of 5 scenarios ended in an error"
    assert listed(page) == ["broken", "wrong", "unsure", "good", "skipped"]
    page.fill("[type=search]", "PLANE")
    assert listed(page) == page.locator(".scenario:visible h2").all_text_contents() == ["good"]
    page.check("[value=disagree]")
    assert page.is_visible("#no-match")
    page.fill("[type=search]", "")
    assert listed(page) == ["wrong"]


def test_what_is_less_sure_comes_first_and_can_be_picked(show):
    alone = [row("alone", solver=None, verdict="simulated") | {"value": None}]
    runs = [run_of([row("sure")]), run_of([row("small", resolved=False)]), run_of([row("wrong", off=0.1)])]
    page = show(joined(*runs, run_of(alone, solvers=())))
    assert listed(page) == ["wrong", "alone", "small", "sure"]
    headings = ["Failed", "Only simulated", "Agree, with unresolved probabilities", "Agree"]
    assert page.locator(".heading").all_inner_texts() == headings
    page.check("[value=unresolved]")
    assert listed(page) == ["small"]
    assert page.locator(".heading:visible").count() == 1


def test_many_declined_scenarios_wait_until_asked_for(show):
    run = run_of([row("judged")])
    page = show(replace(run, scenarios=(*run.scenarios, *(outcome(f"no-{n}", []) for n in range(11)))))
    assert listed(page) == ["judged"]
    page.click("text=Show them")
    assert len(listed(page)) == 11


def test_a_saved_figure_stands_alone_in_the_light_colours(show):
    page = show(run_of(grid(starts=["low", "<high>"], ats=[1, 2, 3])))
    page.emulate_media(color_scheme="dark")
    with page.expect_download() as download:
        page.click("text=Save SVG")
    assert download.value.suggested_filename == "a-mean.svg"
    svg = ElementTree.parse(download.value.path()).getroot()
    assert svg.tag == "{http://www.w3.org/2000/svg}svg"
    assert {"E[level]", "t", "from low", "from <high>"} <= set(svg.itertext())
    lines = [(one.get("stroke"), one.get("fill")) for one in svg.iterfind(".//*[@class='line']")]
    assert lines == [("rgb(0, 114, 178)", "none"), ("rgb(230, 159, 0)", "none")]


def test_a_link_opens_a_folded_scenario(show):
    page = show(sweep(40))
    assert page.is_visible(".sweep svg")
    assert not page.is_visible("#s30 h3")
    page.click("text=sweep-29")
    sync_api.expect(page.locator("#s30 svg").first).to_be_in_viewport()


def test_the_inexact_solver_stands_beside_the_exact_one(show, mixed_run):
    exact, rough = show(mixed_run).locator("figure.heat_map").all()
    rough.scroll_into_view_if_needed()
    assert exact.bounding_box()["y"] == rough.bounding_box()["y"]
    assert (exact.locator(".cross").count(), rough.locator(".cross").count()) == (0, 9)
    assert "disagrees, as expected" in rough.text_content()
    assert "not exact here" in rough.text_content()


def test_users_text_stays_text(show, awkward_run, awkward):
    page = show(awkward_run)
    assert page.locator("script").count() == 1
    assert page.locator(".scenario h2").first.text_content() == awkward.replace("\x00\x1b", "\ufffd\ufffd")


def test_nothing_overflows_at_any_width(show, mixed_run, awkward_run):
    run = joined(mixed_run, awkward_run)
    page = show(run, diff(mixed_run, run))
    page.add_style_tag(content=".scenario[open] { content-visibility: visible }")
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    for width in 320, 768, 1400:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.evaluate(
            "[...document.querySelectorAll('.card')].every(c => c.scrollWidth <= c.clientWidth)"
        )


def test_the_colours_follow_the_system(show, mixed_run):
    page, brightness = show(mixed_run), {}
    for scheme in "light", "dark":
        page.emulate_media(color_scheme=scheme)
        brightness[scheme] = page.evaluate("+getComputedStyle(document.body).backgroundColor.match(/\\d+/)")
    assert brightness["dark"] < 64 < 192 < brightness["light"]
