"""A report in a real browser. The guides' reports are opened too, by test_manual.py."""

import pytest
from browser import DESK, PHONE, chromium, needs_chromium
from support import EXAMPLE

import microsim as ms
from microsim.scenario.projection.run import run_to_folder

pytestmark = needs_chromium

LONG = "Pflegebedürftigkeitsbegutachtungsrichtlinienverordnung"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_a_report_loads_alone_and_fits_a_phone(browser, write, tmp_path):
    wording = {
        "title": LONG,
        "description": "<img src=missing.png><script>console.error('ran')</script>",
        "report.caveats": [LONG * 2],
        "report.labels": {"gir2": LONG[:30], "care": LONG},
    }
    small = {"run.lives": 20_000, "run.years": 12, "run.check": False}
    run_to_folder(ms.load_scenario(write("s.toml", EXAMPLE), wording | small), tmp_path / "out")
    alone = write("elsewhere/report.html", (tmp_path / "out/report.html").read_bytes())
    for width in (PHONE, DESK):
        assert browser.faults(alone, width) == []
        assert browser.evaluate("innerWidth") == width
    assert browser.evaluate("document.images.length") >= 4
    assert browser.evaluate("document.querySelector('h1').textContent") == LONG


def test_each_kind_of_fault_is_seen(browser, write):
    page = "<img src=missing.png><a href=#no>a</a><p style='width: 500px'>b<script>no()</script>"
    kinds = {fault.partition(":")[0] for fault in browser.faults(write("faulty.html", page))}
    assert kinds == {"request", "console", "exception", "overflows", "broken image", "broken link"}
