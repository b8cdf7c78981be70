"""Completing a Projection with what depends on both the model and the population."""

from collections.abc import Sequence
from dataclasses import replace

from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.exact.demography import balance
from microsim.engines.exact.durations import draw_durations
from microsim.engines.projection import Projection, lay_out
from microsim.model.model import Model
from microsim.population.population import Population


def prepare(
    model: Model,
    population: Population,
    cashflows: Sequence[Cashflow] = (),
    interest: Interest | None = None,
    start: int = 0,
    years: float | None = None,
) -> Projection:
    """Check the inputs together, and settle them."""
    projection = lay_out(model, population, cashflows, interest, start, years)
    projection.check_covered()
    return settle(projection)


def settle(projection: Projection) -> Projection:
    """Find drawn durations, derived mortality and emigration.

    All three are settled before shocks. Otherwise derived mortality would undo a mortality shock.
    """
    model = projection.model
    if model.shocks:
        projection = replace(projection, model=replace(model, shocks=()))
    projection = draw_durations(projection)
    projection.check_covered()
    return replace(balance(projection), model=model)
