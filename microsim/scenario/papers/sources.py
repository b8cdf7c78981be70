"""The published models, and synthetic studies of the same size and design as the papers' own."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import Key, unannounced
from microsim.estimation.fit import Fit
from microsim.estimation.likelihood import fit
from microsim.estimation.likelihood.parameters import Parameters
from microsim.estimation.study import ALIVE, observe
from microsim.model.free import FREE, rewrite
from microsim.model.model import Model, Transition
from microsim.model.parameter_keys import part_at
from microsim.population.population import Population
from microsim.report.page import Text
from microsim.report.wording import move_name
from microsim.scenario.parts.models import load_model
from microsim.scenario.shipped import shipped_folder

ESTIMATED = {"rate", "scale", "shape", "level", "slope", "intercept", "weights"}
GIR_PEOPLE, GIR_YEARS = 52_000, 4
ENTRY_AGES, ENTRY_MIX = (60, 86, 100), (0.45, 0.22, 0.27, 0.06)
"""Illustrative, as the paper prints neither: a triangular law, and the shares of GIR 4 to 1."""
CENSUS_YEARS, FOLLOW_UP = (0, 7, 14, 22, 31), 41.25
MISSED = 0.1
"""The illustrative chance of missing a census."""
LABELS = {
    **{f"gir{level}": f"GIR {level}" for level in range(1, 5)},
    **{f"group{number}": f"Group {number}" for number in (1, 2)},
}


class Census(NamedTuple):
    name: str
    file: str
    people: int
    age: float
    share: float
    """Of the first state, at the first census."""

    @property
    def is_of_men(self) -> bool:
        """The study of occupations follows men, and that of marriage women."""
        return self.file.startswith("occupation")

    def mix(self, model: Model, share: float | None = None) -> dict[str, float]:
        first = self.share if share is None else share
        return dict(zip(model.living_states, [first, 1 - first], strict=True))


CENSUSES = (
    Census("Model 1", "occupation-constant", 4266, 37.25, 0.703),
    Census("Model 2", "occupation-weibull", 4266, 37.25, 0.703),
    Census("Model 3", "marriage-weibull", 3038, 60.25, 0.329),
    Census("Model 4", "marriage-gompertz", 3038, 60.25, 0.329),
)


def label(state: str) -> str:
    return LABELS.get(state, state.capitalize())


def move_label(move: Transition) -> str:
    return move_name(move.source, move.target, label)


def published(name: str) -> Model:
    return load_model(shipped_folder() / "models" / f"{name}.toml")


def shipped_table(name: str) -> pd.DataFrame:
    return pd.read_csv(shipped_folder() / "tables" / f"{name}.csv")


def freed(model: Model) -> tuple[Model, list[float]]:
    """The template that estimates every parameter of `model`, and their values in its order."""

    def free(key: Key, part: Any) -> Any:
        return FREE if key and key[-1] in ESTIMATED and part is not None else part

    template = replace(model, transitions=rewrite(model.transitions, free))
    return template, [part_at(model.transitions, slot.key) for slot in Parameters(template).slots]


def gir_histories(model: Model, seed: int) -> pd.DataFrame:
    """People enter dependency evenly over four years, and every later move in them is seen."""
    rng = np.random.default_rng(seed)
    entrants = pd.DataFrame({"age": rng.triangular(*ENTRY_AGES, GIR_PEOPLE)})
    entrants["state"] = rng.choice(model.living_states, GIR_PEOPLE, p=ENTRY_MIX)
    people = Population(entrants)
    return observe(model, people, start=2002, window=(0, GIR_YEARS), staggered=True, seed=seed)


def census_panel(census: Census, model: Model, seed: int) -> pd.DataFrame:
    shares = list(census.mix(model).values())
    states = np.random.default_rng(seed).choice(model.living_states, census.people, p=shares)
    people = Population(pd.DataFrame({"age": census.age, "state": states}))
    design: dict[str, Any] = {"window": (0, FOLLOW_UP), "visits": CENSUS_YEARS, "missed": MISSED}
    return observe(model, people, seed=seed, **design)


def fit_census(template: Model, panel: pd.DataFrame, one_jump: bool = False) -> Fit:
    with unannounced():
        return fit(
            template,
            panel,
            columns={"age": "age"},
            exact_entry=["dead"],
            censored={ALIVE: template.living_states},
            initial_mix=True,
            one_jump=one_jump,
        )


def warning_texts(name: str, found: Fit) -> list[Text]:
    return [Text(f"{name}: {warning}", "warning") for warning in found.warnings]
