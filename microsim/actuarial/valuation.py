"""`value_portfolio`: expected present values and cash flows, with no sampling error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.account import Account
from microsim.actuarial.exact.solver import Solver
from microsim.actuarial.portfolio import Layout, Portfolio, lay_out_portfolio
from microsim.actuarial.results import KINDS, OUTGO, PLACE, Valuation, with_estimates
from microsim.arrays import Floats
from microsim.engines.threads import Progress, Workers, in_order
from microsim.errors import InputError, check_whole

CHECKED = 24
"""Policies that are solved again to measure the numerical error."""
TOLERANCE = 1e-3
MOST_STEPS = 768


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
    valuation = solve_portfolio(portfolio, basis, workers, cashflows, check, steps, progress)
    valuation.announce()
    return valuation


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
    refuse_unsolvable(list(portfolio.contracts.values()))
    layout = lay_out_portfolio(portfolio, basis)
    account = _solve(Solver(layout, int(steps), cashflows), len(portfolio), workers, progress)
    error = _measure_error(layout, account.values, int(steps), workers) if check else None
    warnings = list(layout.warnings)
    if error is not None and error > TOLERANCE:
        warnings.append(
            f"The values of some policies have a numerical error of {error:.2%}. Take more `steps` "
            "a year, or simulate."
        )
    values = pd.DataFrame(account.values, portfolio.policies.index, KINDS)
    tables = _tables(account, layout) if cashflows else {}
    return Valuation(portfolio, values, tuple(warnings), numerical_error=error, **tables)


def check_steps(steps: int, most: int = MOST_STEPS) -> None:
    if check_whole(steps, "steps", least=12, most=most) % 12:
        cause = f"{steps} steps a year do not meet the ends of the months"
        raise InputError(cause, "Give a multiple of 12.", key=("steps",))


def paid_on_death(portfolio: Portfolio, basis: Basis) -> Floats:
    """What each row costs, after reinsurance, if its lives die now, by the dearest exit."""
    found = np.zeros(len(portfolio))
    for cover, policies in lay_out_portfolio(portfolio, basis).books:
        contract, state = cover.contract, policies["state"]
        amounts = np.zeros((len(policies), len(cover.model.transitions)))
        for kind, per_move, once, fixed in cover.sums:
            spent = once[state] | (once.any() & (policies["claimed"] > 0))
            sizes = (kind == "death_benefits") * ~spent * (1.0 if fixed else policies["benefit"])
            amounts += sizes[:, None] * per_move * (cover.model.sources == state[:, None])
        insured = (policies["in_force"] >= contract.deferment) * (1 - contract.reinsurance.share)
        found[policies["row"]] = amounts.max(axis=1) * insured * policies["count"]
    return found


def refuse_unsolvable(contracts: Sequence[Contract]) -> None:
    for k, contract in enumerate(contracts):
        if contract.annuity and contract.annuity.max_amount is not None:
            raise InputError(
                "the exact engine cannot value `max_amount`, which depends on a whole history",
                'Simulate (run.engine = "simulation"), or give a `max_duration` instead.',
                key=("products", k, "annuity", "max_amount"),
            )


def _solve(solver: Solver, size: int, workers: Workers, progress: Progress | None) -> Account:
    tasks = list(solver.tasks())
    total = Account.zeros(size, solver.layout.projection.years * solver.cashflows)
    for done, account in enumerate(in_order(solver.solve, tasks, workers)):
        total.add(account, solver.policies["row"][np.concatenate(tasks[done])])
        if progress:
            progress((done + 1) / len(tasks))
    return total


def _measure_error(layout: Layout, values: Floats, steps: int, workers: Workers) -> float:
    """On policies in each state, evenly spread from its youngest to its oldest."""
    solver = Solver(layout, 2 * steps, cashflows=False)
    policies = solver.policies
    order = np.lexsort((policies["age"], policies["state"]))
    states = np.split(order, np.flatnonzero(np.diff(policies["state"][order])) + 1)
    each = max(CHECKED // len(states), 2)
    spread = [rows[np.linspace(0, len(rows) - 1, each).astype(int)] for rows in states]
    chosen = np.unique(np.concatenate(spread))
    tasks = [[place] for place in chosen[:, None]]
    finer = np.concatenate([account.values for account in in_order(solver.solve, tasks, workers)])
    return float(errors_of(values[policies["row"][chosen]], finer).max())


def errors_of(values: Floats, finer: Floats) -> Floats:
    """Of each policy, from its values with half the step, which removes three quarters of it."""
    sizes = np.maximum(np.abs(finer) @ (OUTGO > 0), finer[:, PLACE["premiums"]])
    gaps = np.abs(finer - values) @ np.abs(OUTGO)
    return 4 / 3 * gaps / np.where(sizes > 1e-9 * sizes.max(), sizes, np.inf)


def _tables(account: Account, layout: Layout) -> dict[str, pd.DataFrame]:
    years = np.arange(len(account.cash))
    time = pd.Index(layout.basis.start + years, name="time")
    to_come = np.cumsum(account.discounted[::-1], axis=0)[::-1]
    run_off = to_come / layout.projection.discount(years.astype(float))[:, None]
    counts = {"policies": account.in_force.sum(axis=1), "claims": account.in_force[:, 1]}
    return {
        "cashflows": pd.DataFrame(account.cash, time, KINDS),
        "discounted": pd.DataFrame(account.discounted, time, KINDS),
        "run_off": with_estimates(pd.DataFrame(run_off, time, KINDS)),
        "in_force": pd.DataFrame(counts, time),
    }
