"""The error made by treating groups as fixed for life, when people in fact move between them."""

from collections.abc import Sequence

from microsim.errors import InputError, check_known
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
