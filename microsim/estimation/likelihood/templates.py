"""Completing a template from the data: levels of covariates, remainders and ranges of age."""

from dataclasses import replace
from typing import Any

import pandas as pd

from microsim.errors import InputError, Key, suggest
from microsim.model.columns import labels
from microsim.model.free import FREE, Free, free_in, rewrite
from microsim.model.laws import Derived, Law
from microsim.model.model import Model, Transition
from microsim.model.sojourns import Linear, Mixture

TAKEN = ("weight", "id", "person", "length", "to", "exit_age")
"""Columns that the table of spells has for its own use."""


def complete(template: Model, rows: pd.DataFrame) -> tuple[Model, list[str]]:
    """`rows` are those at which a time at risk begins. Also returns what the user should know."""
    if template.shocks:
        raise InputError("a model with shocks cannot be fitted", "Remove them.", key=("shocks",))
    notes: list[str] = []

    def change(key: Key, part: Any) -> Any:
        place = ("transitions", *key)
        if isinstance(part, Derived):
            raise InputError("a derived hazard cannot be fitted", "Give it a law.", key=place)
        if isinstance(part, Law) and part.effects:
            effects = {name: _effect(name, e, rows, place) for name, e in part.effects.items()}
            return part if effects == part.effects else replace(part, effects=effects)
        if isinstance(part, Mixture) and key.count("components") and isinstance(part.weights, Free):
            remedy = "List all the components in one mixture."
            raise InputError("a mixture inside a mixture cannot be fitted", remedy, key=place)
        if isinstance(part, Linear) and part.hold_outside is None and any(free_in(part)):
            move = template.transitions[int(key[0])]
            ages = (rows["age"] - rows["duration"])[rows["state"] == move.source]
            low, high = (ages.min() // 1, ages.max() // 1 + 1) if len(ages) else (0, 1)
            notes.append(
                f"The probability of {move.name} was fitted on entries at ages {low:g} to "
                f"{high:g}, and is held constant outside them."
            )
            return replace(part, hold_outside=(float(low), float(high)))
        return part

    transitions = _with_remainders(list(rewrite(template.transitions, change)))
    return replace(template, transitions=transitions, covariance=None), notes


def _effect(name: str, effect: Any, rows: pd.DataFrame, key: Key) -> Any:
    """A column of words gets one effect for each, against the first in alphabetical order."""
    if name in TAKEN:
        use = "holds case weights" if name == "weight" else "has another use"
        remedy = f"A column of that name {use}: rename it in the data and here."
        raise InputError(f"'{name}' cannot be a covariate", remedy, key=(*key, "effects"))
    if name not in rows:
        remedy = suggest(name, rows.columns.difference([*TAKEN, "state", "calendar"]))
        raise InputError(f"the data has no covariate '{name}'", remedy, key=(*key, "effects"))
    column = rows[name].dropna()
    is_number = pd.to_numeric(column.astype(object), errors="coerce").notna()
    # A few words among many numbers are mistakes, for the reader of the column to report.
    if not isinstance(effect, Free) or (
        2 * is_number.sum() >= len(column) and column.dtype != "category"
    ):
        return effect
    reference, *others = sorted(labels(column).unique()) or [""]
    if len(others) >= 100:
        cause = f"the covariate '{name}' has {len(others) + 1} levels"
        raise InputError(cause, "Group them, or make it a number.", key=(*key, "effects"))
    shared = effect.shared
    return {reference: 0.0, **{level: Free(shared and f"{shared}.{level}") for level in others}}


def _with_remainders(transitions: list[Transition]) -> list[Transition]:
    """Free probabilities sum to 1 because one exit takes what the others leave."""
    for state in dict.fromkeys(move.source for move in transitions):
        exits = [k for k, move in enumerate(transitions) if move.source == state]
        chances = [transitions[k].probability for k in exits]
        if "remainder" in chances or not any(free_in(chances)):
            continue
        last = next((k for k in reversed(exits) if _is_open(transitions[k].probability)), None)
        if last is None:
            cause = f"the probabilities out of '{state}' are free, but nothing keeps their sum at 1"
            raise InputError(cause, 'Set one to "remainder".', key=("transitions", exits[-1]))
        transitions[last] = replace(transitions[last], probability="remainder")
    return transitions


def _is_open(probability: Any) -> bool:
    return probability == FREE or (
        isinstance(probability, Linear) and probability.intercept == probability.slope == FREE
    )
