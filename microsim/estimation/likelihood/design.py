"""The design of a panel: what its labels stand for, and which moves can go unseen."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from microsim.errors import InputError, check_known
from microsim.estimation.likelihood import forward
from microsim.estimation.observations import MISSED, Observations, names_of
from microsim.model.model import Model

ENOUGH, MOVING = 10, 0.9
"""This many visits, of which more than this share show a change, are too many for chance."""


class Design(NamedTuple):
    meanings: Mapping[str, Sequence[str]]
    """The states that each label may stand for."""
    exact_entry: Sequence[str]
    one_jump: bool

    @classmethod
    def of(
        cls, model: Model, exact: Sequence[str], censored: Mapping[str, Sequence[str]], jump: bool
    ) -> "Design":
        exact = names_of(exact)
        censored = {str(label): names_of(states) for label, states in censored.items()}
        for state in exact:
            check_known(state, model.states, "state", "exact_entry")
        for label, states in censored.items():
            if label in model.states or not states:
                cause = f"'{label}' is a state already, or stands for none"
                raise InputError(cause, "Give a new label a list of states.", key=("censored",))
            for state in states:
                check_known(state, model.states, "state", "censored", label)
        known = {state: [state] for state in model.states}
        return cls({**known, MISSED: model.states, **censored}, exact, jump)

    def network(self, model: Model) -> forward.Network:
        """Under one jump, a second copy of the states holds those who moved since last seen.

        An entry that is always dated cannot be made unseen. For a death, the next row rules that
        out; a living state could be left again before it, so moves into one lead to the sink.
        """
        states, moves = len(model.states), np.arange(len(model.transitions))
        source, target, copies = model.sources, model.targets, 1 + self.one_jump
        if self.one_jump:
            living = model.is_living[target]
            again = np.where(living, 2 * states, target)
            source, target = (
                np.append(source, source + states),
                np.append(target + states * living, again),
            )
        allowed = [
            [state in may for state in model.states] * copies for may in self.meanings.values()
        ]
        dated = (np.isin(model.states, list(self.exact_entry)) & model.is_living)[model.targets]
        return forward.Network(
            source=source,
            target=np.where(np.tile(dated, copies), states * copies, target),
            entered=target,
            move=np.tile(moves, copies),
            settled=np.array([*range(states)] * copies + [states * copies]),
            allowed=np.pad(allowed, [(0, 0), (0, 1)]),
        )


def design_notes(template: Model, data: Observations, design: Design, told: bool) -> list[str]:
    """`told` is whether the user said which entries are exact."""
    notes, states = _exactness_notes(template, data, design), data.rows["state"]
    deaths = [s for s in template.states if s not in template.living_states and (states == s).any()]
    if not told and deaths:
        notes.append(
            f"Entry into {', '.join(deaths)} is taken to be at an unknown time before its row. If "
            "the times are exact, say so with `exact_entry`; an empty list says that they are not."
        )
    if design.meanings[MISSED] == template.states and (trailing := data.ending_missed(deaths)):
        notes.append(
            f"{trailing:,} people end on a missed visit, which says nothing, not even that they "
            "were alive. If they were, give that row a `censored` label for the living states."
        )
    links = np.zeros((len(template.states),) * 2)
    links[template.sources, template.targets] = 1
    cycle = connected_components(links, connection="strong")[1]
    notes += [
        f"People can return to {state}. Two rows in it with no other state between are read as one "
        "stay, so a return needs a row in another state before it."
        for state in design.exact_entry
        if (cycle == cycle[template.states.index(state)]).sum() > 1
    ]
    return notes


def _exactness_notes(template: Model, data: Observations, design: Design) -> list[str]:
    """Visits often find no change. Exact histories have such a row only at their end."""
    states = pd.Index(template.states).get_indexer(data.rows["state"])  # −1 for other labels.
    undated = template.is_living & ~np.isin(template.states, list(design.exact_entry))
    visits = (states >= 0) & undated[states] & ~data.is_first & ~data.is_last
    changed = (np.roll(states, 1) >= 0) & (np.roll(states, 1) != states)
    if visits.sum() < ENOUGH or changed[visits].mean() <= MOVING:
        return []
    return [
        "Nearly every visit shows a change of state, as if rows were written when people moved. If "
        'they were, the rates of a panel are wrong: use the scheme "exact".'
    ]
