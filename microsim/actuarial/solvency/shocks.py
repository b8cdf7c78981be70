"""The shocks of the standard formula, each as a basis on which to value the portfolio again."""

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from microsim.actuarial.basis import Basis
from microsim.actuarial.layout import lay_out_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.solvency.regime import Regime
from microsim.actuarial.stress import Stress, curve_years, moves_of, shocks_on
from microsim.arrays import Floats
from microsim.cashflows.economy import Curves, spot_rates
from microsim.cashflows.interest import Interest
from microsim.errors import InputError
from microsim.model.model import Model

ROUNDING = 2e-5
"""Published rates have five decimals."""


class Shocked(NamedTuple):
    risk: str
    name: str
    description: str
    basis: Basis
    selective: bool = False
    """Whether it applies only to the policies whose provisions it raises."""


def underwriting_shocks(
    portfolio: Portfolio, basis: Basis, regime: Regime, worsening: bool
) -> list[Shocked]:
    """Those with nothing to act on are left out."""

    def shocked(risk: str, stress: Stress, selective: bool) -> Shocked:
        return Shocked(risk, stress.name, stress.describe(), stress.apply(basis), selective)

    def lapse_shock(name: str, factor: float) -> Shocked:
        shocks = (*basis.lapse_shocks, (factor, regime["lapse_largest_fall"]))
        words = Stress(name, lapses=factor).describe()
        return Shocked("lapse", name, words, replace(basis, lapse_shocks=shocks), True)

    found = []
    if moves_of(basis.model, "mortality").any():
        found += [
            shocked("mortality", Stress("mortality", mortality=1 + regime["mortality"]), True),
            shocked("longevity", Stress("longevity", mortality=1 - regime["longevity"]), True),
        ]
    costs = Stress(
        "expense", expenses=1 + regime["expense"], expense_inflation=regime["expense_inflation"]
    )
    found += [
        _disability(basis, regime, worsening),
        shocked("expense", costs, False),
        shocked("revision", Stress("revision", revision=regime["revision"]), False),
    ]
    contracts = portfolio.contracts.values()
    if any(contract.lapses for contract in contracts):
        found += [
            lapse_shock("lapse_up", 1 + regime["lapse_up"]),
            lapse_shock("lapse_down", 1 - regime["lapse_down"]),
        ]
    if any(contract.premium for contract in contracts):
        found.append(shocked("lapse", Stress("mass_lapse", mass_lapse=regime["mass_lapse"]), True))
    return found


def _disability(basis: Basis, regime: Regime, worsening: bool) -> Shocked:
    first, later, recovery = (
        regime[name] for name in ("inception_first_year", "inception_later", "recovery")
    )
    model = basis.model
    shocks = shocks_on(model, "recovery", 1 - recovery)
    words = f"; recovery or improvement −{100 * recovery:g} %" * bool(shocks)
    kinds = ["entry", *["worsening"] * bool(worsening and moves_of(model, "worsening").any())]
    for kind in kinds:
        shocks += shocks_on(model, kind, 1 + first, (0, 1))
        shocks += shocks_on(model, kind, 1 + later, (1, math.inf))
    words = f"{' and '.join(kinds)} +{100 * first:g} % for a year, then +{100 * later:g} %{words}"
    return Shocked(
        "disability", "disability", words, replace(basis, model=model.with_shocks(*shocks))
    )


def paid_on_death(portfolio: Portfolio, basis: Basis) -> Floats:
    """What each row costs, after reinsurance, if its lives die now, by the dearest exit."""
    found = np.zeros(len(portfolio))
    for cover, policies in lay_out_portfolio(portfolio, basis).books:
        contract, state = cover.contract, policies["state"]
        amounts = np.zeros((len(policies), len(cover.model.transitions)))
        for kind, per_move, once, fixed in cover.sums:
            spent = once[state] | (once.any() & (policies["claimed"] > 0))
            level = policies["fixed_level" if fixed else "benefit"]
            sizes = (kind == "death_benefits") * ~spent * level
            amounts += sizes[:, None] * per_move * (cover.model.sources == state[:, None])
        insured = (policies["in_force"] >= contract.deferment) * (1 - contract.reinsurance.share)
        found[policies["row"]] = (amounts.max(axis=1) + cover.outstanding(policies)) * insured
        found[policies["row"]] *= policies["count"]
    return found


def shocked_moves(shocked: Model, model: Model) -> str:
    """The transitions on which `shocked` has more shocks than `model`."""
    added = replace(model, shocks=shocked.shocks[len(model.shocks) :]).factors.values
    return "; ".join(move.name for move in compress(model.transitions, (added != 1).any(axis=0)))


def role_warnings(portfolio: Portfolio, model: Model) -> list[str]:
    """Signs that the shocks take a state for what it is not."""
    levels = [each.cover(model).levels for each in portfolio.contracts.values()]
    warnings = _severity_warnings([each[model.is_dependent] for each in levels], model)
    if len(ends := list(compress(model.states, ~model.is_living))) > 1:
        warnings.append(
            f"Moves into {', '.join(ends)} are all shocked as deaths. If one of them is a lapse, "
            "give it by the product's `lapses` instead, or the capital is wrong."
        )
    pays = np.any(np.greater(levels, 0), axis=0)
    final = model.is_dependent & ~pays & ~np.isin(np.arange(len(pays)), model.sources)
    if final.any():
        warnings.append(
            f"Moves into {', '.join(compress(model.states, final))} are shocked as inceptions, "
            "though no annuity is paid there and nobody leaves. Check the model's `dependent`, "
            "and give lapses by the product's `lapses`."
        )
    paid = pays & ~model.is_dependent
    if paid.any() and model.dependent_states:
        warnings.append(
            f"An annuity is paid in {', '.join(compress(model.states, paid))}, which the shocks "
            "treat as autonomous. If that is wrong, list the states in the model's `dependent`."
        )
    return warnings


def _severity_warnings(levels: list[Floats], model: Model) -> list[str]:
    """Signs that the model does not say which moves are inceptions as the shock assumes."""
    mixed = len(model.living_states) > 1 and not model.is_dependent[model.is_living].all()
    if mixed and not moves_of(model, "entry").any():
        return ["No move leads into a dependent state: check the model's `dependent`."]
    between = model.is_dependent[model.targets]
    backwards = (moves_of(model, "recovery") & between).sum() > moves_of(model, "worsening").sum()
    falling = any((np.diff(each[each > 0]) < 0).any() for each in levels)
    if not backwards and not falling:
        return []
    return [
        f"The disability shock takes {', '.join(model.dependent_states)} to run from light to "
        "severe, but their moves or annuities suggest otherwise. If so, reorder the `states`."
    ]


def interest_shocks(
    basis: Basis, regime: Regime, curves: Curves
) -> tuple[list[Shocked], list[str]]:
    """Published curves if there are any, and otherwise the regulation's table; with warnings."""
    if (curves.up is None) != (curves.down is None):
        remedy = "Give `up` and `down`, or neither."
        raise InputError("only one shocked curve is given", remedy, key=("curves",))
    years, warnings = curve_years(basis), []
    own = spot_rates(basis.interest, years)
    basic = own if curves.basic is None else spot_rates(curves.basic, years)
    ruled = [rates + own - basic for rates in regime.shocked_rates(basic)]
    is_overridden = bool({"interest", "interest_least_rise"} & set(regime.overrides))
    if curves.up and curves.down and not is_overridden:
        both, words = [curves.up, curves.down], "the curve given as shocked"
        gap = max(map(_largest_gap, both, ruled))
        is_outdated = gap <= ROUNDING
        if not regime.published_interest and not is_outdated:
            warnings.append(
                f"The shocked curves given differ from the rule of {regime.name} by up to "
                f"{100 * gap:.2g} points. They are used as given."
            )
    else:
        both, words = [Interest(spot=rates.tolist()) for rates in ruled], "spot rates shocked"
        is_outdated = not is_overridden
    if regime.published_interest and is_outdated:
        warnings.append(
            f"The interest shocks are those from before {regime.since}, so the capital for "
            f"interest is not that of the {regime.name} regime. Give curves shocked under it."
        )
    day, start = curves.day, basis.start
    if day and start and abs(day.year + day.month / 12 - start) > 0.3:
        warnings.append(f"The curve is of {day}, but the valuation of 1 January {start}.")
    return [
        Shocked("interest", f"interest_{way}", f"{words} {way}", replace(basis, interest=curve))
        for way, curve in zip(("up", "down"), both, strict=True)
    ], warnings


def _largest_gap(curve: Interest, rates: Floats) -> float:
    """At the curve's own maturities; a flat rate has them all."""
    maturities = np.arange(len(rates)) + 1
    given = np.isin(maturities, list(curve.spot or maturities.tolist()))
    return float(np.abs(spot_rates(curve, len(rates)) - rates)[given].max(initial=0))
