"""The error made by treating groups as fixed for life, when people in fact move between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.layout import lay_out_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.results import BENEFITS
from microsim.errors import InputError, announce, check_known
from microsim.model.model import Model
from microsim.model.shocks import Shock


def without_moves(model: Model, groups: Sequence[str] | None = None) -> Model:
    """The model with no move among `groups`, by default the living states. Other hazards stay."""
    states = model.living_states if groups is None else list(groups)
    for state in states:
        check_known(state, model.living_states, "living state", "groups")
    moves = [t for t in model.transitions if t.source in states and t.target in states]
    if not moves:
        remedy = "Name states that people move between."
        raise InputError("no transition joins two of these states", remedy, key=("groups",))
    return model.with_shocks(*(Shock(move.source, move.target, 0.0) for move in moves))


def effect_of_moves(
    portfolio: Portfolio,
    basis: Basis,
    groups: Sequence[str] | None = None,
    method: Method | None = None,
) -> pd.DataFrame:
    """The mean value of a policy's benefits, and the same if nobody moved among `groups`.

    There is a row for each product and present state, and one for all the product's states.
    """
    still, policies = replace(basis, model=without_moves(basis.model, groups)), portfolio.policies
    announce(lay_out_portfolio(portfolio, basis).warnings)
    counted = policies["count"].to_numpy() > 0
    labels = policies[["product", "state"]][counted]
    labels = pd.concat([labels, labels.assign(state="all")], ignore_index=True)

    def figures(method: Method) -> pd.DataFrame:
        columns = {"policies": policies["count"]}
        for name, each in (("with_moves", basis), ("without_moves", still)):
            columns[name] = method.values(portfolio, each)[list(BENEFITS)].sum(axis=1)
        table = pd.DataFrame({k: np.tile(v.to_numpy()[counted], 2) for k, v in columns.items()})
        table = table.groupby([labels["product"], labels["state"]], sort=False, as_index=True).sum()
        table = table.div(table.pop("policies"), axis=0).reset_index(drop=True)
        moving = table["with_moves"].where(table["with_moves"] != 0)
        return table.assign(change=table["without_moves"] / moving - 1)

    found = labels.drop_duplicates(ignore_index=True).join((method or Method()).estimate(figures))
    return found.sort_values("product", kind="stable", ignore_index=True)
