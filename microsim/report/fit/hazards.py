"""The fitted hazard of each transition, with its band, over the range that the data covers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError
from microsim.estimation.fit import Fit
from microsim.estimation.observations import Observations, with_named_sexes
from microsim.estimation.spells import pairs_of
from microsim.model.clocks import Clock, Clocks
from microsim.model.columns import NO_SEX, SEXES
from microsim.model.covariates import scale_of
from microsim.model.exits import Exits
from microsim.model.model import Model
from microsim.plots.fits import Curve, Panel
from microsim.plots.style import SEX_NAMES
from microsim.report.panels import CLOCK_NAMES
from microsim.report.wording import Label, move_name

STEPS = 120
DRAWS = 200
SAMPLE = 500
"""People over whom the covariates are averaged."""


class _Path(NamedTuple):
    """The stretch of one life along which the exits of a state are read."""

    clock: Clock
    origin: Clocks
    years: Floats

    @property
    def middles(self) -> Floats:
        return self.origin.read(self.clock) + (self.years[1:] + self.years[:-1]) / 2


def hazard_panels(fit: Fit, data: Observations, label: Label) -> tuple[list[Panel], str]:
    """A panel for each transition, and a note on how to read them."""
    model = fit.model
    assert model is not None
    people = with_named_sexes(data).rows[data.is_first & ~data.is_last]
    seen = set(people["sex"]) if "sex" in model.covariates else set()
    sex_has_effect = bool(seen) and seen <= set(SEXES)
    sexes = [sex for sex in SEXES if sex in seen] if sex_has_effect else model.sexes
    paths = [
        _path(ways, s, data) for s, ways in zip(model.states, model.exits(sexes[0]), strict=True)
    ]
    people = people.iloc[:: -(-len(people) // SAMPLE)]
    groups = {sex: people.assign(sex=sex) if sex_has_effect else people for sex in sexes}

    def hazards(drawn: Model) -> Floats:
        return np.array([_hazards(drawn, sex, paths, groups[sex]) for sex in sexes])

    try:
        band = fit.band(hazards, draws=DRAWS)[["value", "lower", "upper"]]
        values = band.to_numpy().T.reshape(3, len(sexes), -1, STEPS)
        note = f"Bands hold 95 % of {DRAWS} draws of the parameters."
        if fit.parameters["se"].isna().any():
            note += " Those with no standard error are held fixed, so their bands are too narrow."
    except InputError as error:
        values, note = hazards(model)[None], f"There are no bands: {error.cause}."
    panels = []
    for k, move in enumerate(model.transitions):
        path = paths[model.sources[k]]
        curves = [Curve(SEX_NAMES[s], path.middles, *values[:, j, k]) for j, s in enumerate(sexes)]
        if np.array_equal(curves[0].y, curves[-1].y):
            curves = [curves[0]._replace(label=SEX_NAMES[NO_SEX])]
        title = move_name(move.source, move.target, label)
        panels.append(Panel(title, CLOCK_NAMES[path.clock], curves))
    return panels, " ".join([note, *_conventions(model, paths, label)])


def _path(ways: Exits, state: str, data: Observations) -> _Path:
    rows = data.rows
    if ways.remembers:
        stays = _stays(data)
        own = stays[stays["state"] == state] if (stays["state"] == state).any() else stays
        age, year = own[["age", "calendar"]].sub(own["duration"], axis=0).median()
        longest = (own["duration"] + own["length"]).quantile(0.99)
        return _Path("duration", Clocks(age, 0.0, year), np.linspace(0, longest or 1, STEPS + 1))
    clocks = {term.clock for _, term in ways.terms()}
    clock: Clock = "calendar" if clocks == {"calendar"} else "age"
    low, high = rows[clock].quantile([0.002, 0.998])
    middle = Clocks(rows["age"].median(), 0.0, rows["calendar"].median())
    start = middle.after(low - float(middle.read(clock)))._replace(duration=0.0)
    return _Path(clock, start, np.linspace(0, (high - low) or 1, STEPS + 1))


def _stays(data: Observations) -> pd.DataFrame:
    """The last pair of rows in each stay, whose duration and length say how long it was seen."""
    pairs = pairs_of(data)
    return pairs[(pairs["state"] != pairs["to"]).to_numpy() | data.is_last[~data.is_first]]


def _hazards(model: Model, sex: str, paths: list[_Path], people: pd.DataFrame) -> Floats:
    """The mean hazard over each step, by transition."""
    hazards = np.zeros((len(model.transitions), STEPS))
    for ways, path in zip(model.exits(sex), paths, strict=True):
        effects = {term.effects for _, term in ways.terms()}
        scales = {each: np.exp(np.log(scale_of(each, people)).mean()) for each in effects}
        with np.errstate(over="ignore", invalid="ignore"):
            increments = ways.increments(scales, path.origin, path.years)
        hazards[list(ways.transitions)] = increments / np.diff(path.years)
    return np.nan_to_num(hazards, posinf=1e300)


def _conventions(model: Model, paths: list[_Path], label: Label) -> Iterator[str]:
    entries = [
        f"{float(path.origin.age):.1f} in {label(state)}"
        for state, path in zip(model.states, paths, strict=True)
        if path.clock == "duration"
    ]
    if entries:
        yield f"Curves by duration are for the median age at entry: {', '.join(entries)}."
    if model.covariates:
        yield "Covariates that have no curve of their own are at their average in the data."
