"""The lifelines that stand for a bundle of policies of one sex, year of age and risk.

Within a year of age, values are smooth in the date of birth. So three lifelines serve any number
of policies, through the parabola that joins them.
"""

import copy

import numpy as np

from microsim.actuarial.exact.sweeps import Flows, Sweep, sweep_lifeline
from microsim.arrays import Flags, Floats, Records
from microsim.cashflows.interest import discount
from microsim.engines.exact.doses import Doses
from microsim.engines.exact.lifelines import Lifeline

MOST_LINES = 3


class Lines:
    """Arrays are by line, then by step. A line's steps have no width once it has ended."""

    discount: Floats
    midway: Floats

    def __init__(self, doses: Doses, policies: Records) -> None:
        projection, model = doses.projection, doses.projection.model
        self.projection, self.per_year = projection, doses.per_year
        cohort = projection.cohorts[policies["cohort"][0]]
        self.exits, scales = projection.exits[cohort.sex], cohort.scales[policies["group"][0]]
        self.scales = projection.scales_of(scales)
        self.ages = np.unique(policies["age"])
        if len(self.ages) > MOST_LINES:
            self.ages = np.linspace(self.ages[0], self.ages[-1], MOST_LINES)
        ends = self.ends_of(self.ages)
        self.grids = [
            doses.grid(Lifeline(cohort, age, scales, cohort.groups[:0], 0, end), 0, ())
            for age, end in zip(self.ages, ends, strict=True)
        ]
        self.steps = len(self.grids[0].staying)
        self.regular = np.arange(self.steps + 1) / self.per_year
        self.times = np.minimum(self.regular, ends[:, None])
        self.widths = np.round(np.diff(self.times) * self.per_year, 7)
        """As shares of a whole step."""
        self.year = np.arange(self.steps) // self.per_year
        self.transitions = doses.transitions(cohort.sex)
        """The model's position for each exit."""
        self.sources = model.sources[self.transitions]
        self.targets = model.targets[self.transitions]

    def __len__(self) -> int:
        return len(self.ages)

    def discounted(self, forces: Floats) -> "Lines":
        """The same lines, with the value today of 1 at the ends of the steps, and `midway`."""
        lines = copy.copy(self)
        lines.discount = discount(forces, self.times)
        lines.midway = np.sqrt(lines.discount[:, :-1] * lines.discount[:, 1:])
        return lines

    def ends_of(self, ages: Floats) -> Floats:
        """When observation stops."""
        closing = np.round(self.projection.model.max_age - ages, 9)
        return np.minimum(closing, self.projection.horizon)

    def at_closing_age(self, closing: Floats) -> float:
        """How many reach it, from those present as each step closes, by line."""
        reach = self.ages + self.projection.horizon > self.projection.model.max_age - 1e-6
        last = (self.widths > 0).sum(axis=1) - 1
        return float(closing[np.arange(len(self)), last] @ reach)

    def weights(self, ages: Floats) -> Floats:
        """Lagrange's, by line and then by age."""
        weights = np.ones((len(self), len(ages)))
        for k, node in enumerate(self.ages):
            for other in np.delete(self.ages, k):
                weights[k] *= (ages - other) / (node - other)
        return weights

    def empty(self, channels: int) -> Flows:
        """By line, then as the kernel reads them."""
        states, exits = len(self.exits), len(self.transitions)
        sizes = (states, states, exits, states)
        return Flows(*(np.zeros((len(self), channels, self.steps, size)) for size in sizes))

    def sweep(
        self,
        followed: Flags,
        goes_on: Floats | Flags,
        flows: Flows,
        *,
        backwards: bool,
        levels: Floats | None = None,
        width: int = 0,
    ) -> Floats:
        """Complete `flows`. Returns, by line, `Sweep.early` for `levels` over `width` steps."""
        states, slots = len(self.exits), self.steps + 1
        shares = np.array(np.broadcast_to(goes_on, flows.moves.shape[1:]), float, order="C")
        given = flows[:3] if backwards else flows[3:]
        idle = ~np.any([part.any(axis=(0, 2, 3)) for part in given], axis=0)
        early = np.zeros((len(self), self.steps, states, width))
        rows = max(len(ways.transitions) for ways in self.exits) + 2
        for k, grid in enumerate(self.grids):
            sweep = Sweep(
                followed=followed,
                goes_on=shares,
                idle=idle,
                cells=np.zeros((len(shares), states, slots)),
                chances=np.zeros((states, rows, slots)),
                spare=np.zeros((2, states, width + 1)),
                levels=np.zeros(states) if levels is None else levels.copy(),
                band=np.zeros((self.steps, len(self.transitions), width)),
                early=early[k],
            )
            sweep_lifeline(grid, sweep, Flows(*(part[k] for part in flows)), backwards)
        return early
