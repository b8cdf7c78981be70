"""The finished model's annual matrices, by an adaptive solver that the search never uses."""

from functools import reduce

import numpy as np
from scipy.integrate import solve_ivp

from microsim.arrays import Floats
from microsim.errors import InputError
from microsim.estimation.matrices.propagation import unit_generators
from microsim.estimation.matrices.template import knots_of, terms_by_move
from microsim.model.clocks import Clocks
from microsim.model.model import Model


def annual_matrices(model: Model, birthdays: Floats) -> Floats:
    """P(x, x + 1) for each year, from dP/dt = P Q(t), all smooth pieces being solved at once."""
    knots, terms, units = knots_of(model, birthdays), terms_by_move(model), unit_generators(model)
    opens, lengths, size = knots[:-1], np.diff(knots), len(model.states)

    def slopes(share: float, flat: Floats) -> Floats:
        # Read just inside the piece, clear of a jump at its ends.
        clocks = Clocks(opens + lengths * min(max(share, 1e-10), 1 - 1e-10), 0.0, 0.0)
        rates = np.zeros((len(opens), len(units)))
        for move, term in terms:
            rates[:, move] += term.rate(clocks) * lengths
        return (flat.reshape(-1, size, size) @ np.tensordot(rates, units, 1)).ravel()

    first = np.tile(np.eye(size), (len(opens), 1, 1)).ravel()
    found = solve_ivp(
        slopes, (0, 1), first, "LSODA", [1.0], rtol=1e-9, atol=1e-11, lband=size - 1, uband=size - 1
    )
    if not found.success:
        raise InputError("the forward equations cannot be solved", "Look for a very large hazard.")
    pieces = found.y[:, -1].reshape(-1, size, size)
    return np.array([reduce(np.matmul, pieces[np.floor(opens) == age]) for age in birthdays[:-1]])
