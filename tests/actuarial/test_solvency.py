import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from support import ROOT, constant_model

import microsim as ms
from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Annuity, Expenses, Lapses, LumpSum, Premium, QuotaShare
from microsim.actuarial.contract import Contract
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.risk.sensitivity import Stresser
from microsim.actuarial.solvency.formula import standard_formula
from microsim.actuarial.solvency.regime import Regime
from microsim.actuarial.stress import Stress, moves_of
from microsim.cashflows.economy import Curves
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

MODEL = constant_model({"ab": 0.1, "ac": 0.2, "bc": 0.5}, max_age=130)
CARE = Contract("care", annuity=Annuity(per_year={"b": 1000}), premium=Premium())
CLAIM = {"age": 60, "state": "b", "premium": 0}


def active(premium):
    return {"age": 60, "state": "a", "premium": premium, "in_force": 0}


def losses(policies, contract=CARE, basis=None, *rest, **options):
    found = standard_formula(
        Portfolio(policies, contract), basis or Basis(MODEL), *rest, **options, quiet=True
    )
    return found, found.shocks.set_index("shock")["loss"]


def test_the_manuals_case_gives_every_figure_that_it_prints(write):
    case = (ROOT / "docs/solvency.md").read_text(encoding="utf-8").split("## A case")[1]
    scenario = load_portfolio_scenario(
        write("case.toml", re.findall(r"toml\n(.*?)```", case, re.S)[0])
    )
    found = standard_formula(scenario.portfolio, scenario.basis, workers=1)
    cells = [line.split("|") for line in case.splitlines() if re.search(r"\d \|$", line)]
    printed = [float(row[-2].replace(",", "")) for row in cells]
    capital = found.capital
    computed = [
        *capital[["mortality", "longevity", "disability", "expense", "revision", "lapse"]],
        found.valuation.best_estimate,
        *capital[["underwriting", "interest", "operational", "total"]],
        *found.risk_margins.values(),
    ]
    assert computed == pytest.approx(printed, rel=1e-4)
    assert found.shocks["policies"][:5].tolist() == [10, 110, 120, 120, 10]


def test_lapse_shocks_each_take_the_policies_that_they_hurt():
    def value(premium, lapse):
        return (200 - premium) / (0.3 - np.log1p(-lapse))

    found, loss = losses([active(100), active(500)], replace(CARE, lapses=Lapses(rate=0.5)))
    expected = {
        "lapse_up": value(500, 0.75) - value(500, 0.5),
        "lapse_down": value(100, 0.3) - value(100, 0.5),  # By 20 points, not by half.
        "mass_lapse": -0.4 * value(500, 0.5),
    }
    assert loss[list(expected)].to_dict() == pytest.approx(expected, rel=2e-3)
    assert found.capital["lapse"] == loss["lapse_up"] > loss["mass_lapse"]


@pytest.mark.parametrize(("factor", "rate"), [(0.5, 0.6), (2, 0.25)])
def test_lapse_shocks_start_from_the_rates_of_the_basis(factor, rate):
    def value(lapse):
        return 100 / (0.3 - np.log1p(-lapse))

    basis, best = Basis(MODEL, lapse_factor=factor), factor * rate
    _, loss = losses([active(100)], replace(CARE, lapses=Lapses(rate=rate)), basis)
    expected = value(max(best / 2, best - 0.2)) - value(best)
    assert loss["lapse_down"] == pytest.approx(expected, rel=2e-3)


def test_capital_and_risk_margins_against_closed_forms():
    """Every risk of the life module, with the regulation's figures written out afresh."""
    entry, dying, claim_ends, lapse, delta = 0.03, 0.1, 0.3, 0.05, np.log(1.02)
    counts, paid = np.array([100, 20, 10]), np.array([300, 2500])  # The last ten are in claim.

    def parts(entry=entry, deaths=1.0, lapse=lapse, delta=delta):
        """An active life's years, annuities and death benefits; then those of a claim."""
        years = 1 / (entry + deaths * dying - np.log1p(-lapse) + delta)
        claim = np.array([0, 10_000, 5000 * deaths * claim_ends]) / (deaths * claim_ends + delta)
        return years * (entry * claim + [1, 0, 5000 * deaths * dying]), claim

    def values(costs=0.1, **changes):
        (years, *benefits), claim = parts(**changes)
        return np.append(sum(benefits) - (1 - costs) * paid * years, claim.sum())

    base = values()
    leaving = entry + dying - np.log1p(-lapse)
    lasting = np.exp(-(leaving + 0.35 * entry + delta))
    disabled = (1 - lasting) * values(entry=1.35 * entry) + lasting * values(entry=1.25 * entry)

    def raised(shocked):
        return counts @ np.maximum(shocked - base, 0)

    lapses = [values(lapse=1.5 * lapse), values(lapse=0.5 * lapse), base * [0.6, 0.6, 1]]
    charges = np.array(
        [
            raised(values(deaths=1.15)),
            raised(values(deaths=0.8)),
            counts @ (disabled - base),
            counts @ (values(costs=0.11) - base),
            0.03 * counts[2] * parts()[1][1],
            max(map(raised, lapses)),
            0.0015 * raised(5000),
        ]
    )
    upper = np.zeros((7, 7))
    upper[np.triu_indices(7, 1)] = [
        *(-0.25, 0.25, 0.25, 0, 0, 0.25),
        *(0, 0.25, 0.25, 0.25, 0),
        *(0.5, 0, 0, 0.25),
        *(0.5, 0.5, 0.25),
        *(0, 0),
        0.25,
    ]
    interest = counts @ (values(delta=np.log(1.01)) - base)

    t = np.arange(140)
    active_share, ended = np.exp(-leaving * t), np.exp(-claim_ends * t)
    actives = counts[:2].sum() * active_share
    claims = counts[2] * ended
    claims += counts[:2].sum() * entry * (active_share - ended) / (claim_ends - leaving)
    years, annuities, deaths = np.outer(parts()[0], actives) + np.outer(parts()[1], claims)
    income = counts[:2] @ paid * active_share
    premiums, benefits = income * years / actives, annuities + deaths
    on_death = premiums + deaths
    drivers = np.array([on_death, benefits, benefits, premiums, benefits, premiums, on_death])
    projected = charges[:, None] * drivers / drivers[:, :1]
    correlations = np.eye(7) + upper + upper.T
    underwriting = np.sqrt(np.einsum("it,ij,jt->t", projected, correlations, projected))
    earned = income * -np.expm1(-leaving) / leaving
    operational = np.maximum(0.04 * earned, 0.0045 * (benefits - 0.9 * premiums))
    held = (underwriting + np.minimum(operational, 0.3 * underwriting)) / 1.02 ** (t + 1)
    basic = np.sqrt(underwriting[0] ** 2 + interest**2 + 0.5 * underwriting[0] * interest)

    contract = Contract(
        "care",
        annuity=Annuity(per_year={"b": 10_000}),
        lump_sums=[LumpSum(on_entry={"c": 5000})],
        premium=Premium(),
        lapses=Lapses(rate=lapse),
        expenses=Expenses(of_premiums=0.1),
    )
    rows = [{**active(300), "count": 100}, {**active(2500), "count": 20}]
    rows.append({**CLAIM, "count": 10, "in_force": 0})
    model = constant_model({"ab": entry, "ac": dying, "bc": claim_ends}, max_age=160)
    curves = Curves(up=ms.Interest(rate=0.03), down=ms.Interest(rate=0.01))
    basis = Basis(model, ms.Interest(rate=0.02))
    found, _ = losses(rows, contract, basis, Regime("2016", "life"), curves=curves, workers=1)
    wanted = [*charges, underwriting[0], interest, basic, operational[0], basic + operational[0]]
    assert min(wanted) > 0
    assert found.capital.tolist() == pytest.approx(wanted, rel=4e-4)
    margins = {"2016": 0.06 * held.sum(), "2027": 0.0475 * held @ np.maximum(0.96**t, 0.5)}
    assert found.risk_margins == pytest.approx(margins, rel=4e-4)


def test_one_shocked_curve_is_not_passed_over():
    with pytest.raises(ms.InputError, match="only one shocked curve"):
        losses([CLAIM], curves=Curves(down=ms.Interest(rate=-0.03)))


def test_the_policies_of_one_person_are_selected_together():
    rows = [active(100), active(900)]
    apart = losses(rows)[1]["mass_lapse"]
    together = losses([{**row, "insured": "Ada"} for row in rows])[1]["mass_lapse"]
    assert (apart, together) == pytest.approx((0.4 * 700 / 0.3, 0.4 * 600 / 0.3), rel=1e-3)


def test_expenses_rise_and_inflate():
    years, discount = np.arange(70), np.exp(-0.5)
    expected = 100 * (1 - discount) / 0.5 * (discount**years) @ (1.1 * 1.01**years - 1)
    _, loss = losses([CLAIM], replace(CARE, expenses=Expenses(per_year=100)))
    assert loss["expense"] == pytest.approx(expected, rel=1e-3)


def test_the_life_module_has_a_catastrophe_and_reinsurance_takes_its_share():
    cover = Contract(
        "term", lump_sums=[LumpSum(on_entry={"c": 1000})], reinsurance=QuotaShare(share=0.25)
    )
    basis = Basis(MODEL, ms.Interest(force=0.05))
    _, loss = losses([{"age": 60, "state": "b"}], cover, basis, Regime("2016", "life"))
    assert loss["catastrophe"] == pytest.approx(0.75 * 0.0015 * 1000 * (1 - 0.5 / 0.55), rel=2e-3)
    assert loss["mortality"] == pytest.approx(750 * (0.575 / 0.625 - 0.5 / 0.55), rel=2e-3)


def test_interest_counts_its_worse_shock_less_what_bonds_offset():
    flat = {
        name: ms.Interest(spot=[rate], extend="hold")
        for name, rate in (("up", 0.05), ("down", 0.01))
    }
    basis = Basis(MODEL, ms.Interest(rate=0.03))
    found, loss = losses([CLAIM], CARE, basis, curves=Curves(**flat), asset_cashflows=[500])
    owed = 1000 / (0.5 + np.log([1.03, 1.01])) - 500 / np.array([1.03, 1.01])
    assert found.capital["interest"] == pytest.approx(owed[1] - owed[0], rel=1e-3)
    assert loss["interest_up"] < 0
    assert "differ from the rule" in found.warnings[0]
    u, m = found.capital[["underwriting", "interest"]]
    assert found.capital["basic"] == pytest.approx(np.sqrt(u * u + m * m + 0.5 * u * m))
    # Every risk of a claim runs off with its survival, and is discounted from the year's end.
    capital = u + 0.0045 * found.valuation.best_estimate
    assert found.risk_margin == pytest.approx(0.06 * capital / (1.03 - np.exp(-0.5)), rel=1e-4)


def test_old_interest_shocks_and_old_curves_are_told():
    found, _ = losses(
        [CLAIM], CARE, Basis(MODEL, start=2028), curves=Curves(day=date(2021, 12, 31))
    )
    assert found.regime.name == "2027"
    assert "not that of the 2027 regime" in found.warnings[0]
    assert "The curve is of 2021-12-31" in found.warnings[1]


def test_a_script_cannot_miss_a_warning():
    with pytest.warns(ms.ResultWarning, match="2027 regime"):
        found = standard_formula(Portfolio([CLAIM], CARE), Basis(MODEL), Regime("2027"))
    assert "2027 regime" in found._repr_html_()


def test_moves_are_sorted_by_the_order_of_the_states():
    model = constant_model(dict.fromkeys(["ab", "bc", "cb", "ba", "ad", "cd"], 0.5), max_age=90)
    kinds = ("entry", "worsening", "recovery", "autonomous_mortality", "dependent_mortality")
    assert [np.flatnonzero(moves_of(model, k)).tolist() for k in kinds] == [
        [0],
        [1],
        [2, 3],
        [4],
        [5],
    ]
    upside_down = replace(CARE, annuity=Annuity(per_year={"b": 2, "c": 1}))
    assert "light to severe" in losses([CLAIM], upside_down, Basis(model))[0].warnings[0]


def test_states_that_the_shocks_may_mistake_are_named():
    model = constant_model(
        {"ab": 0.5, "ac": 0.5, "ad": 0.5, "bc": 0.5}, max_age=90, dead=["c", "d"]
    )
    found, _ = losses(
        [CLAIM], replace(CARE, annuity=Annuity(per_year={"a": 1, "b": 2})), Basis(model)
    )
    assert "Moves into c, d are all shocked as deaths" in found.warnings[0]
    assert "paid in a, which the shocks treat as autonomous" in found.warnings[1]
    assert found.shocks["transitions"][1:4].tolist() == ["a → c; a → d; b → c", "a → b", ""]
    found, _ = losses([CLAIM], CARE, Basis(replace(model, dead=["c"])))
    assert "Moves into d are shocked as inceptions" in " ".join(found.warnings)


def test_named_stresses_alone_combined_and_reversed():
    stresser = Stresser(Portfolio([CLAIM], CARE), Basis(MODEL), workers=1)
    longer, dearer = Stress("longer", dependent_mortality=0.8), Stress("dearer", revision=0.1)
    assert stresser.loss(longer) == pytest.approx(500, rel=1e-3)
    assert stresser.loss(Stress.combine("both", [longer, dearer])) == pytest.approx(750, rel=1e-3)
    assert stresser.loss(Stress("up", interest=0.01)) == pytest.approx(
        1000 / (0.5 + np.log(1.01)) - 2000, rel=2e-3
    )
    # 1000 / (0.5 (1 − 0.2 s)) = 2000 + 1000
    assert stresser.reverse(longer, 1000) == pytest.approx(5 / 3, rel=1e-3)
    assert np.isnan(stresser.reverse(Stress("harmless", entry=0.5), 1000))
    with pytest.raises(ms.InputError, match="recovery: the model has no recovery"):
        stresser.loss(Stress("cure", recovery=2))
