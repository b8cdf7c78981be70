"""Components that could swap places are put in order, shortest first."""

import numpy as np

from microsim.arrays import Floats
from microsim.estimation.likelihood.parameters import Parameters
from microsim.model.clocks import Clocks
from microsim.model.columns import SEXES
from microsim.model.free import free_in
from microsim.model.parameter_keys import part_at
from microsim.model.sojourns import Sojourn, components_of

DURATIONS = np.geomspace(1e-4, 1e4, 2000)


def in_order(parameters: Parameters, theta: Floats) -> Floats:
    """The θ of the same model in which like components have rising medians."""
    moves, ordered = parameters.template.transitions, theta.copy()
    for key in dict.fromkeys(slot.key[:-2] for slot in parameters.slots if slot.is_weight):
        template = part_at(moves, key)
        alike = all(component == template.components[0] for component in template.components)
        if not alike or any(free.shared for _, free in free_in(template)):
            continue
        fitted = part_at(parameters.model(theta).transitions, key)
        order = np.argsort([_median(component) for component in fitted.components], kind="stable")
        columns = {
            s.key[len(key) :]: s.column for s in parameters.slots if s.key[: len(key)] == key
        }
        for (name, place, *rest), column in columns.items():
            source = int(order[int(place)])
            if name == "weights":
                ordered[column] = fitted.weights[source]
            else:
                ordered[column] = theta[columns[(name, source, *rest)]]
    return ordered


def _median(component: Sojourn) -> float:
    terms = components_of(component, SEXES[0])[0][1]
    with np.errstate(all="ignore"):
        totals = sum(term.cumulative(Clocks(0.0, 0.0, 0.0), DURATIONS) for term in terms)
    return float(np.interp(np.log(2), np.nan_to_num(totals), DURATIONS))
