"""`microsim price`, from a scenario file to its folder."""

import json

import pandas as pd
import pytest
from support import EXAMPLE, ROOT, SCENARIOS, microsim

import microsim as ms
from microsim.actuarial.pricing import plan
from microsim.report.portfolio.amounts import amount
from microsim.scenario.portfolio.price_spec import build_plan
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

SMALL = """
name = "small"

[model]
states = ["active", "ill", "dead"]
max_age = 200
transitions = [
  { from = "active", to = "ill", hazard = { law = "constant", rate = 0.1 } },
  { from = "active", to = "dead", hazard = { law = "constant", rate = 0.15 } },
  { from = "ill", to = "dead", hazard = { law = "constant", rate = 0.35 } },
]

[portfolio]
file = "policies.csv"

[[products]]
name = "<care>"
annuity = { per_year = { ill = 1 } }
premium = {}

[[products]]
name = "paid"
like = "<care>"
premium = false

[interest]
force = 0.05

[price]
ages = [60]
benefit = 1
policy_years = [0, 5]
lives = 2000

[run]
start = 2026
lives = 20_000
"""
POLICIES = """Policy number;Product;Date of birth;State;Benefit;Premium
=1+1;<care>;25/04/1950;Active;1200;100
B;paid;03/04/1941;ill;600;0
"""


@pytest.fixture
def run(write, tmp_path):
    def run_price(*options, scenario=SMALL, policies=POLICIES):
        write("policies.csv", policies)
        path = write("small.toml", scenario)
        return microsim("price", path, "--out", tmp_path / "out", "--workers", 1, *options)

    return run_price


def priced(path, settings):
    return plan.price(build_plan(load_portfolio_scenario(path, settings), 1)[0])


def test_outputs(run, tmp_path):
    assert run().exit_code == 0
    out = tmp_path / "out"
    summary = json.loads((out / "summary.json").read_text())
    wanted = [1200 * 0.1 / 0.3 / 0.4 - 100 / 0.3, 600 / 0.4]
    assert summary["present_value"]["best_estimate"]["value"] == pytest.approx(sum(wanted), 2e-4)
    assert summary["check"]["passed"] and summary["numerical_error"] < 2e-4
    policies = pd.read_csv(out / "policies.csv")
    assert policies["id"].tolist() == ["'=1+1", "B"]
    assert policies["best_estimate"].tolist() == pytest.approx(wanted, 2e-4)
    premiums = pd.read_csv(out / "premiums.csv")["net_premium"]
    assert premiums[0] == pytest.approx(0.25, 2e-4) and premiums.isna()[1]
    assert pd.read_csv(out / "run_off.csv")["best_estimate"][0] == pytest.approx(sum(wanted), 2e-4)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;care&gt;" in page and "<care>" not in page
    assert "By state" in page  # Though the file spells one of the two states its own way.
    assert "results.xlsx" in json.loads((out / "manifest.json").read_text())["outputs"]


@pytest.mark.parametrize(
    ("options", "policies", "message"),
    [
        ([], POLICIES.replace("paid", "pain"), "policies.csv: row 3: unknown product 'pain'"),
        ([], POLICIES.replace("ill", "gir9"), "policies.csv: row 3: unknown state 'gir9'"),
        ([], POLICIES.replace("B;", "=1+1;"), "row 3: the id '=1+1' is already in row 2"),
        ([], POLICIES.replace("25/04", "31/04"), "row 2"),
        (
            ["--set", "products[2].annuity={per_year={ill=1},max_amount=3}"],
            POLICIES,
            "cannot value `max_amount`",
        ),
        (["--set", "products[1].annuity.elimnation=1"], POLICIES, "Did you mean 'elimination'"),
        (["--set", "price.ages=[300]"], POLICIES, "--set price.ages: age 300 is not below"),
        (["--set", "price.segments=['region']"], POLICIES, "unknown column 'region'"),
        (["--set", "price.loading.quantile=95"], POLICIES, "0.95 for 95 %"),
        (["--set", "products[1].term=9", "--set", "products[1].until_age=90"], POLICIES, "both"),
        (["--set", "price.savings.care_from=[300]"], POLICIES, "age 300"),
        (["--engine", "queue"], POLICIES, "unknown engine for policies"),
        (["--set", "population.groups=[]"], POLICIES, "exactly one way"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, tmp_path, options, policies, message):
    found = run(*options, policies=policies)
    assert found.exit_code == 2 and message in found.stderr and found.stderr.count("Error:") == 1
    assert not (tmp_path / "out" / "summary.json").exists()


@pytest.mark.slow
def test_simulation_values_what_the_exact_engine_refuses(write):
    write("policies.csv", POLICIES.replace("Premium", "Premium;Paid").replace("0\n", "0;0\n"))
    settings = {
        "products[1].annuity.max_amount": 2,
        "run.engine": "simulation",
        "price.policy_years": [0],
    }
    pricing = priced(write("small.toml", SMALL), settings)
    value, se = pricing.totals.loc["annuities"]
    assert abs(value - 2500 * (1 - 2.718281828**-0.8)) < 4 * se
    row = pricing.rates.iloc[0]
    assert abs(row["net_premium"] - 0.25 * (1 - 2.718281828**-0.8)) < 4 * row["net_premium_se"]


def test_plain_scenario_has_the_papers_cost_and_savings():
    settings = {"run.check": False, "price.policy_years": [0]}
    pricing = priced(SCENARIOS / "portugal.toml", settings)
    assert pricing.valued.best_estimate / 10_000 == pytest.approx(79_060.92, 1e-6)
    first = pricing.savings.iloc[0]
    assert (first["age"], first["care_from"]) == (30, 65)
    assert first["monthly_saving"] == pytest.approx(209.10 * 79_060.92 / 155_657, 1e-4)


def test_the_readers_doubts_reach_a_script_and_are_told_once_by_the_command(run, tmp_path):
    policies = POLICIES.replace("B;", "Total;")
    assert run("--set", "run.check=false", policies=policies).stderr.count("taken for a total") == 1
    with pytest.warns(ms.ResultWarning, match="taken for a total"):
        load_portfolio_scenario(tmp_path / "small.toml")


def test_a_portfolio_with_no_interest_is_told(write):
    write("policies.csv", POLICIES)
    path = write("small.toml", SMALL.replace("[interest]\nforce = 0.05", ""))
    with pytest.warns(ms.ResultWarning, match="nothing is discounted"):
        scenario = load_portfolio_scenario(path)
    assert "nothing is discounted" in build_plan(scenario)[1][0]


def test_open_population_is_refused(run):
    found = run(scenario=EXAMPLE.replace("age = 65,", "age = 65, spread = true,"))
    assert found.exit_code == 2 and "exact ages" in found.stderr


@pytest.mark.slow
def test_shipped_portfolio(run, tmp_path):
    scenario = f'extends = "{(ROOT / "scenarios/portfolio.toml").as_posix()}"'
    assert run(scenario=scenario).exit_code == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["check"]["passed"] and summary["numerical_error"] < 1e-3
    assert summary["policies"] == 1000 and len(summary["warnings"]) == 1


def test_check_accepts_the_manuals_portfolio(write):
    page = (ROOT / "docs/portfolios.md").read_text(encoding="utf-8")
    path = write("manual.toml", page.split("```toml\n")[1].split("```")[0])
    found = microsim("check", path)
    assert found.exit_code == 0 and "2 policies in 2 rows, aged 67.7 to 84.2" in found.stdout


def test_amounts_in_one_column_have_the_same_decimals():
    assert [str(amount(value, None, 694_920)) for value in (694_920.4, 68.283)] == ["694,920", "68"]
    assert [str(amount(value, 0, 5096)) for value in (5096, -261.5)] == ["5,096.00", "−261.50"]


def test_codes_that_look_like_one_number_stay_apart(write):
    write(
        "policies.csv", "product,insured,age,state,premium\n1.1,7.1,60,ill,0\n1.10,7.10,70,ill,0\n"
    )
    text = SMALL.replace('"<care>"', '"1.1"').replace('"paid"', '"1.10"')
    portfolio = load_portfolio_scenario(write("s.toml", text)).portfolio
    assert portfolio.policies["product"].tolist() == ["1.1", "1.10"]
    assert portfolio.insured.tolist() == [0, 1]
