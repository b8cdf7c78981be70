import base64
import html
import re
from dataclasses import replace

import pandas as pd
import pytest
from matplotlib.figure import Figure

import microsim as ms
from microsim.engines.agreement import Check, agreement
from microsim.report.about import About, Assumption, Reference
from microsim.report.numbers import number
from microsim.report.run.report import write_run_report

MARKUP = "<script>$_$ & ../x</script>"
MODEL = ms.Model(
    ["well", MARKUP, "dead"],
    [
        ms.Transition("well", MARKUP, ms.Constant(0.1), credit=MARKUP),
        ms.Transition("well", "dead", ms.Constant(0.2)),
        ms.Transition(MARKUP, "dead", ms.Constant(0.5)),
    ],
)
CARE = [ms.Cashflow("care", per_year={MARKUP: 1000})]
COHORT = ms.Population.cohort(70, "well", 1000)
PLAIN = About(title="A run")


def words(page):
    return " ".join(
        html.unescape(re.sub(r"<style>.*</style>|<[^>]+>", " ", page, flags=re.S)).split()
    )


@pytest.fixture
def report(tmp_path, monkeypatch):
    """The page's words. Charts are plotted but not rendered, which would take most of the time."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)

    def write(result, about=PLAIN, check=None):
        write_run_report(tmp_path, result, about, check)
        return words((tmp_path / "report.html").read_text(encoding="utf-8"))

    return write


@pytest.fixture(scope="module")
def projection(tmp_path_factory):
    pyramid = [{"age": age, "count": 1000} for age in range(60, 66)]
    population = ms.Population.pyramid(pyramid, "well", entrants=[{"count": 1000}])
    result = ms.simulate(MODEL, population, CARE, start=2030, years=5, lives=2000)
    about = About(
        title=MARKUP,
        description=MARKUP,
        caveats=["A caveat.", MARKUP],
        labels={"care": MARKUP},
        currency=MARKUP,
        assumptions=[Assumption("Interest", "None.", ""), Assumption(MARKUP, MARKUP, MARKUP)],
        references=[Reference("Survey", {2035: 500, 2050: 600}, MARKUP)],
        provenance={MARKUP: MARKUP},
    )
    folder = tmp_path_factory.mktemp("report")
    write_run_report(folder, replace(result, warnings=("A warning.",)), about, None)
    return result, folder, (folder / "report.html").read_text(encoding="utf-8")


def test_the_page_holds_its_figures_and_refers_to_nothing_else(projection):
    _, folder, page = projection
    files = {path.name: path.read_bytes() for path in (folder / "figures").iterdir()}
    assert {"dependent.png", "pyramid-start.png", "pyramid-end.png", "states.png"} <= set(files)
    links = [link for link in re.findall(r'(?:src|href)="([^"]*)"', page) if link[0] != "#"]
    embedded = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in links]
    assert sorted(embedded) == sorted(files.values())
    assert all(png.startswith(b"\x89PNG") for png in embedded)


def test_users_text_is_escaped(projection):
    page = projection[2]
    assert "<script" not in page
    assert f"<h1>{html.escape(MARKUP)}</h1>" in page


def test_caveats_and_warnings_come_before_any_figure(projection):
    page = projection[2]
    assert page.index("A caveat.") < page.index("A warning.") < page.index('class="headlines')


def test_the_total_is_set_against_each_reference(projection):
    result, _, page = projection
    total = result.totals.query("total == 'dependent' and time == 2035").iloc[0]
    ratio = number(total["count"] / 500, total["se"] / 500, digits=3)
    assert f"Survey, 2035 500 {number(total['count'], total['se'])} {ratio}" in words(page)
    assert "Survey, 2050 600 outside the run" in words(page)


def test_an_open_population_has_no_life_expectancy(projection):
    text = words(projection[2])
    assert "These are not life expectancies" in text
    assert "Life expectancy" not in text


def test_what_is_missing_is_said(projection):
    text = words(projection[2])
    assert "Interest None. Source no source given" in text
    assert "not checked against the other engine" in text
    assert "life table" not in text


def test_an_exact_cohort(report):
    text = report(ms.solve(MODEL, COHORT, CARE))
    assert "Life expectancy 4 years" in text  # (1 + 0.1 / 0.5) / 0.3
    assert "gives only the mean" in text
    assert "everyone is aged 70" in text
    assert "±" not in text


def test_a_short_run_with_no_dependency_and_no_cash_flows(report):
    text = report(ms.solve(replace(MODEL, dependent=[]), COHORT, years=0.5))
    assert "Years lived while followed" in text
    assert "Year 1 (part)" in text
    assert not re.search("Life expectancy|Onsets|Prevalence|Cash flows", text)


def test_a_failed_check_leads_the_page(report):
    simulated = ms.simulate(MODEL, COHORT, years=2, lives=5000)
    other = ms.solve(MODEL.with_shocks(ms.Shock("well", "dead", 3)), COHORT, years=2)
    check = Check(agreement(simulated, other), "On everyone.")
    text = report(simulated, check=check)
    assert f"Read this first {check.verdict}" in text
    assert f"{number(*simulated.life_expectancy)} {number(other.life_expectancy.value)}" in text


def test_mortality_gaps(report):
    result = ms.solve(MODEL, COHORT, years=1)
    gaps = pd.DataFrame({"sex": "male", "age": [91, 92], "life_table": 50.0, "model": 60.0})
    assert "by a factor as low as 0.80" in report(
        replace(result, mortality_gaps=gaps.assign(cap=0.8))
    )
    gaps["cap"] = 1.0
    assert "Men aged 91–92 100 120 20 1.200" in report(replace(result, mortality_gaps=gaps))
    assert "at every age" in report(replace(result, mortality_gaps=gaps.head(0)))
