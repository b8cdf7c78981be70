"""`value_portfolio`: expected present values and cash flows, with no sampling error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.account import Account
from microsim.actuarial.exact.solver import Solver
from microsim.actuarial.layout import Layout, lay_out_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import (
    KINDS,
    OUTGO,
    PLACE,
    Valuation,
    closing_warnings,
    with_estimates,
)
from microsim.arrays import Floats
from microsim.cashflows.interest import discount
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.errors import InputError, check_whole

CHECKED = 24
"""Policies that are solved again to measure the numerical error."""
TOLERANCE = 1e-3
MOST_STEPS = 768
MOST_BASES = 8
"""Solved together. Each may need a schedule of its own, in memory."""


def value_portfolio(
    portfolio: Portfolio,
    basis: Basis,
    *,
    workers: Workers = None,
    cashflows: bool = True,
    check: bool = True,
    steps: int = 12,
    progress: Progress | None = None,
) -> Valuation:
    """Solve every policy, with `steps` steps a year.

    With `check`, a sample of the policies is solved again, each at its own dates and with half the
    step, to measure the error of the step and of sharing lifelines.
    """
    return solve_portfolio(portfolio, basis, workers, cashflows, check, steps, progress).announce()


def solve_portfolio(
    portfolio: Portfolio,
    basis: Basis,
    workers: Workers = None,
    cashflows: bool = False,
    check: bool = False,
    steps: int = 12,
    progress: Progress | None = None,
) -> Valuation:
    """The same, with its warnings left for the caller to pass on."""
    check_steps(steps)
    layout, (account,) = _solve(portfolio, [basis], int(steps), cashflows, workers, progress)
    valuation = _valuation(portfolio, basis, layout, account)
    if not check:
        return valuation
    error = _measure_error(layout, account.values, int(steps), workers)
    warnings = valuation.warnings
    if error > TOLERANCE:
        warnings += (
            f"The values of some policies have a numerical error of {error:.2%}. Take more `steps` "
            "a year, or simulate.",
        )
    return replace(valuation, numerical_error=error, warnings=warnings)


def solve_portfolios(
    portfolio: Portfolio,
    bases: Sequence[Basis],
    workers: Workers = None,
    cashflows: bool = False,
    progress: Progress | None = None,
) -> list[Valuation]:
    """On each basis. Those that hold the same model object share most of the work."""
    alike: dict[tuple[object, ...], list[int]] = {}
    for k, basis in enumerate(bases):
        alike.setdefault((id(basis.model), basis.start, basis.years), []).append(k)
    sets = [ks[k : k + MOST_BASES] for ks in alike.values() for k in range(0, len(ks), MOST_BASES)]
    found: dict[int, Valuation] = {}
    for places in sets:
        layout, accounts = _solve(portfolio, [bases[k] for k in places], 12, cashflows, workers)
        for k, account in zip(places, accounts, strict=True):
            found[k] = _valuation(portfolio, bases[k], layout, account)
        if progress:
            progress(len(found) / len(bases))
    return [found[k] for k in range(len(bases))]


def check_steps(steps: int, most: int = MOST_STEPS) -> None:
    if check_whole(steps, "steps", least=12, most=most) % 12:
        cause = f"{steps} steps a year do not meet the ends of the months"
        raise InputError(cause, "Give a multiple of 12.", key=("steps",))


def refuse_unsolvable(contracts: Sequence[Contract]) -> None:
    for k, contract in enumerate(contracts):
        if contract.annuity and contract.annuity.max_amount is not None:
            raise InputError(
                "the exact engine cannot value `max_amount`, which depends on a whole history",
                'Simulate (run.engine = "simulation"), or give a `max_duration` instead.',
                key=("products", k, "annuity", "max_amount"),
            )


def _solve(
    portfolio: Portfolio,
    bases: Sequence[Basis],
    steps: int,
    cashflows: bool,
    workers: Workers,
    progress: Progress | None = None,
) -> tuple[Layout, list[Account]]:
    refuse_unsolvable(list(portfolio.contracts.values()))
    solver = Solver(lay_out_portfolio(portfolio, bases[0]), bases, steps, cashflows)
    tasks, totals = list(solver.tasks()), solver.accounts(len(portfolio))
    for done, accounts in enumerate(in_order(solver.solve, tasks, workers)):
        for total, account in zip(totals, accounts, strict=True):
            total.add(account, solver.policies["row"][np.concatenate(tasks[done])])
        if progress:
            progress((done + 1) / len(tasks))
    return solver.layout, totals


def _measure_error(layout: Layout, values: Floats, steps: int, workers: Workers) -> float:
    """On policies in each state, evenly spread from its youngest to its oldest."""
    solver = Solver(layout, [layout.basis], 2 * steps, cashflows=False)
    policies = solver.policies
    order = np.lexsort((policies["age"], policies["state"]))
    states = np.split(order, np.flatnonzero(np.diff(policies["state"][order])) + 1)
    each = max(CHECKED // len(states), 2)
    spread = [rows[np.linspace(0, len(rows) - 1, each).astype(int)] for rows in states]
    chosen = np.unique(np.concatenate(spread))
    tasks = [[place] for place in chosen[:, None]]
    finer = np.concatenate(
        [account.values for (account,) in in_order(solver.solve, tasks, workers)]
    )
    return float(errors_of(values[policies["row"][chosen]], finer).max())


def errors_of(values: Floats, finer: Floats) -> Floats:
    """Of each policy, from its values with half the step, which removes three quarters of it."""
    sizes = np.maximum(np.abs(finer) @ (OUTGO > 0), finer[:, PLACE["premiums"]])
    gaps = np.abs(finer - values) @ np.abs(OUTGO)
    return 4 / 3 * gaps / np.where(sizes > 1e-9 * sizes.max(), sizes, np.inf)


def _valuation(portfolio: Portfolio, basis: Basis, layout: Layout, account: Account) -> Valuation:
    values = pd.DataFrame(account.values, portfolio.policies.index, KINDS)
    if not account.wants_cash:
        return Valuation(portfolio, values, layout.warnings)
    years = np.arange(len(account.cash))
    time = pd.Index(basis.start + years, name="time")
    to_come = np.cumsum(account.discounted[::-1], axis=0)[::-1]
    run_off = to_come / discount(basis.forces(len(years)), years.astype(float))[:, None]
    counts = {"policies": account.in_force.sum(axis=1), "claims": account.in_force[:, 1]}
    return Valuation(
        portfolio,
        values,
        (*layout.warnings, *closing_warnings(portfolio, basis.model.max_age, account.cut_short[0])),
        cashflows=pd.DataFrame(account.cash, time, KINDS),
        discounted=pd.DataFrame(account.discounted, time, KINDS),
        run_off=with_estimates(pd.DataFrame(run_off, time, KINDS)),
        in_force=pd.DataFrame(counts, time),
    )
