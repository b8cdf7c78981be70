"""The shocks of the standard formula, each as a basis on which to value the portfolio again."""

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from microsim.actuarial.basis import Basis
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.solvency.regime import Regime
from microsim.actuarial.stress import Stress, moves_of, shocks_on, years_of
from microsim.arrays import Floats
from microsim.cashflows.economy import Curves, spot_rates
from microsim.cashflows.interest import Interest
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

    def shocked(risk: str, stress: Stress, selective: bool, on: Basis = basis) -> Shocked:
        return Shocked(risk, stress.name, stress.describe(), stress.apply(on), selective)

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
        floored = replace(basis, lapse_largest_fall=regime["lapse_largest_fall"])
        found += [
            shocked("lapse", Stress("lapse_up", lapses=1 + regime["lapse_up"]), True),
            shocked("lapse", Stress("lapse_down", lapses=1 - regime["lapse_down"]), True, floored),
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


def shocked_moves(shocked: Model, model: Model) -> str:
    """The transitions on which `shocked` has more shocks than `model`."""
    added = replace(model, shocks=shocked.shocks[len(model.shocks) :]).factors.values
    return "; ".join(move.name for move in compress(model.transitions, (added != 1).any(axis=0)))


def role_warnings(portfolio: Portfolio, model: Model) -> list[str]:
    """Signs that the shocks take a state for what it is not."""
    levels = [each.cover(model).levels for each in portfolio.contracts.values()]
    notes = _severity_warnings([each[model.is_dependent] for each in levels], model)
    if len(ends := list(compress(model.states, ~model.is_living))) > 1:
        notes.append(
            f"Moves into {', '.join(ends)} are all shocked as deaths. If one of them is a lapse, "
            "give it by the product's `lapses` instead, or the capital is wrong."
        )
    pays = np.any(np.greater(levels, 0), axis=0)
    final = model.is_dependent & ~pays & ~np.isin(np.arange(len(pays)), model.sources)
    if final.any():
        notes.append(
            f"Moves into {', '.join(compress(model.states, final))} are shocked as inceptions, "
            "though no annuity is paid there and nobody leaves. Check the model's `dependent`, "
            "and give lapses by the product's `lapses`."
        )
    paid = pays & ~model.is_dependent
    if paid.any() and model.dependent_states:
        notes.append(
            f"An annuity is paid in {', '.join(compress(model.states, paid))}, which the shocks "
            "treat as autonomous. If that is wrong, list the states in the model's `dependent`."
        )
    return notes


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


def interest_curves(
    basis: Basis, regime: Regime, curves: Curves
) -> tuple[list[Shocked], list[str]]:
    """Published curves if there are any, and otherwise the regulation's table; with warnings."""
    years, notes = years_of(basis), []
    own = spot_rates(basis.interest, years)
    basic = own if curves.basic is None else spot_rates(curves.basic, years)
    ruled = [rates + own - basic for rates in regime.shocked_rates(basic)]
    is_overridden = bool({"interest", "interest_least_rise"} & set(regime.overrides))
    if curves.up and curves.down and not is_overridden:
        both, words = [curves.up, curves.down], "the curve given as shocked"
        known = np.array(list(curves.up.spot or ()), dtype=int) - 1
        known = known[known < years]
        gap = max(
            np.abs(spot_rates(c, years) - r)[known].max() for c, r in zip(both, ruled, strict=True)
        )
        is_outdated = gap <= ROUNDING
        if not regime.published_interest and not is_outdated:
            notes.append(
                f"The shocked curves given differ from the rule of {regime.name} by up to "
                f"{100 * gap:.2g} points. They are used as given."
            )
    else:
        both, words = [Interest(spot=rates.tolist()) for rates in ruled], "spot rates shocked"
        is_outdated = not is_overridden
    if regime.published_interest and is_outdated:
        notes.append(
            f"The interest shocks are those from before {regime.since}, so the capital for "
            f"interest is not that of the {regime.name} regime. Give curves shocked under it."
        )
    if (
        curves.day
        and basis.start
        and abs(curves.day.year + curves.day.month / 12 - basis.start) > 0.3
    ):
        notes.append(f"The curve is of {curves.day}, but the valuation of 1 January {basis.start}.")
    return [
        Shocked("interest", f"interest_{way}", f"{words} {way}", replace(basis, interest=curve))
        for way, curve in zip(("up", "down"), both, strict=True)
    ], notes
