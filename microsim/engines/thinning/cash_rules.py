"""Cash flows and interest as the kernel reads them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from microsim.arrays import Flags, Floats, Records
from microsim.cashflows.cashflow import Payments
from microsim.cashflows.interest import discount
from microsim.engines.thinning.rules import record
from microsim.model.model import Model

FLOW = record("frequency in_advance first_layer last_layer", "elimination unit")
"""`unit` is the flow's scale. A flow with excesses has layers, the first of them its annuity."""

YEAR = record("", "rate worth slope")
"""One state's annuity in one year: its value from time 0 up to then, and that value's slope."""


class CashRules(NamedTuple):
    """Each axis of states, transitions or years has one more place, where nothing is paid."""

    flows: Records
    annuities: Records
    """By cash flow, state and year."""
    paying: Flags
    per_move: Floats
    """By cash flow, transition and year."""
    lumps: Flags
    """By cash flow and state: whether leaving it can pay anything."""
    above: Floats
    """The threshold of each layer."""
    counted: Floats
    """What counts towards it, by layer, state and year."""
    weights: Floats
    """The share of what is above it that is paid, by layer and year."""
    forces: Floats
    discounts: Floats
    """At the start of each year."""
    discounted: bool


def encode_cashflows(model: Model, payments: Sequence[Payments], forces: Floats) -> CashRules:
    states, moves, years = len(model.states), len(model.transitions), len(forces)
    forces = np.append(forces, 0.0)
    discounts = discount(forces, np.arange(years + 1.0))
    flows = np.zeros(len(payments), FLOW)
    annuities = np.zeros((len(payments), states + 1, years + 1), YEAR)
    per_move = np.zeros((len(payments), moves + 1, years + 1))
    paying, lumps = np.zeros((2, len(payments), states + 1), bool)
    layers: list[tuple[Floats, float, Floats | float]] = []
    for k, flow in enumerate(payments):
        unit = max(np.abs(flow.per_year).max(), np.abs(flow.per_move).max(initial=0)) or 1.0
        first = len(layers)
        layers += [(flow.per_year, 0.0, 1.0), *flow.excesses] if flow.excesses else []
        flows[k] = (flow.frequency, flow.in_advance, first, len(layers), flow.elimination, unit)
        # A periodic annuity is worth a continuous one over whole periods, times this adjustment.
        period = forces / flow.frequency if flow.frequency else np.zeros(years + 1)
        adjustment = 1 / exprel(-period if flow.in_advance else period)
        annuities["rate"][k, :-1, :-1], per_move[k, :-1, :-1] = flow.per_year.T, flow.per_move.T
        annuities["slope"][k] = annuities["rate"][k] * discounts * adjustment
        annuities["worth"][k, :, 1:] = np.cumsum(annuities["slope"][k] * exprel(-forces), 1)[:, :-1]
        paying[k, :-1] = flow.paying
        lumps[k, model.sources[flow.per_move.any(axis=0)]] = True
    counted = np.zeros((len(layers), states + 1, years + 1))
    above, weights = np.zeros(len(layers)), np.zeros((len(layers), years + 1))
    for k, (per_year, threshold, weight) in enumerate(layers):
        counted[k, :-1, :-1], above[k], weights[k, :-1] = per_year.T, threshold, weight
    interest = forces, discounts, bool(forces.any())
    return CashRules(flows, annuities, paying, per_move, lumps, above, counted, weights, *interest)
