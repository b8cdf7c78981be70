"""A simulated population, seen as a study would see it: through a window, and perhaps at visits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints
from microsim.engines.thinning.simulate import simulate
from microsim.errors import InputError, check_known, check_number, check_range
from microsim.model.columns import NO_SEX
from microsim.model.model import Model
from microsim.population.population import Population

ALIVE = "alive"
"""The censored state of someone known to be living, in a state that was not seen."""
ROUNDING = 1e-9


class _Lives(NamedTuple):
    """True histories: a row for the start and for each move. Times are calendar years."""

    person: Ints
    time: Floats
    state: Ints
    duration: Floats
    birth: Floats
    """This and the rest have one entry for each person."""
    opens: Floats
    closes: Floats
    """The end of the window, or sooner the closing age or an emigration."""

    def row_at(self, person: Ints, time: Floats) -> Ints:
        # Complex numbers sort by real part, then imaginary: a search on two keys, unrounded.
        return np.searchsorted(self.person + 1j * self.time, person + 1j * time, side="right") - 1

    def seen(self, person: Ints, time: Floats) -> pd.DataFrame:
        row = self.row_at(person, time)
        duration = self.duration[row] + (time - self.time[row])
        return pd.DataFrame(
            {"person": person, "time": time, "state": self.state[row], "duration": duration}
        )

    def moves(self, chosen: Flags, after: Floats) -> pd.DataFrame:
        inside = (self.time > after[self.person]) & (self.time < self.closes[self.person])
        return self.seen(self.person[chosen & inside], self.time[chosen & inside])


def observe(
    model: Model,
    population: Population,
    *,
    start: int = 0,
    window: tuple[float, float],
    visits: Sequence[float] | None = None,
    missed: float = 0.0,
    exact_entry: Sequence[str] | None = None,
    lives: int | None = None,
    seed: int = 0,
    jitter: float = 0.0,
    miss_first: bool = False,
    staggered: bool = False,
) -> pd.DataFrame:
    """Synthetic data, one row per observation: id, time (calendar), age, state and the rest.

    `window` and `visits` are in years from 1 January of `start`. People who die before they are
    first seen are absent, and the others are censored when the window closes.

    With no `visits`, every move is seen. Otherwise states are seen at the visits, each moved by up
    to `jitter` years either way for each person, and missed (an empty state) with probability
    `missed`; a person's first is missed only with `miss_first`. Entries into `exact_entry`, by
    default the deaths, are seen when they happen. Whoever is living at the close and has no visit
    then gets a last row in the state "alive".

    With `staggered`, each person is recruited at a uniform time in the window, with the age and
    state that the population gives them. Their visits count from their recruitment.

    If lives stand for unequal numbers of people, a `weight` column says so; its mean is 1.
    """
    opens, closes = _check_window(window)
    earliest, years = (0.0, closes - opens) if staggered else (opens, closes)
    if visits is None:
        _refuse_panel_options(missed, jitter, exact_entry, miss_first)
    else:
        _check_visits(visits, earliest, years, missed, jitter)
        _check_states(model, exact_entry)
    if staggered:
        _check_timeless(model, population)
    run = simulate(
        model, population, start=start, years=years, lives=lives, seed=seed, histories=True
    )
    assert run.histories is not None
    people, rng = run.histories.drop_duplicates("id"), np.random.default_rng(int(seed))
    delays = rng.uniform(opens, closes, len(people)) if staggered else np.zeros(len(people))
    truth = _lives(model, run.histories, delays, start + opens, start + closes)
    if visits is None:
        rows = _exact(model, truth)
    else:
        planned = _visit_times(visits, earliest, years, jitter, len(people), rng)
        rows = _visits(model, truth, start + delays[:, None] + planned)
        later = rows["person"].duplicated().to_numpy() | miss_first
        rows.loc[later & (rng.random(len(rows)) < missed), "state"] = len(model.states)
        rows = _panel(model, truth, rows, exact_entry)
    return _table(model, truth, rows, people)


def _lives(
    model: Model, histories: pd.DataFrame, delays: Floats, opens: float, closes: float
) -> _Lives:
    person = pd.factorize(histories["id"])[0]
    state = pd.Index(model.states).get_indexer(histories["state"])
    time = histories["time"].to_numpy() + delays[person]
    first = np.diff(person, prepend=-1) > 0
    last = np.roll(first, -1)
    birth = time[first] - histories["age"].to_numpy()[first]
    ends = np.where(model.is_living[state[last]], time[last], birth + model.max_age)
    kept = first | (state != np.roll(state, 1))
    return _Lives(
        person=person[kept],
        time=time[kept],
        state=state[kept],
        duration=histories["duration"].to_numpy()[kept],
        birth=birth,
        opens=np.maximum(time[first], opens),
        closes=np.where(ends > closes - ROUNDING, closes, ends),
    )


def _exact(model: Model, truth: _Lives) -> pd.DataFrame:
    present = np.flatnonzero(truth.opens < truth.closes)
    first = truth.seen(present, truth.opens[present])
    first = first[model.is_living[first["state"]]]
    person = first["person"].to_numpy()
    moves = truth.moves(np.isin(truth.person, person), truth.opens)
    last = truth.seen(person, truth.closes[person])
    rows = _until_death(model, pd.concat([first, moves, last]))
    return rows.assign(duration=rows["duration"].where(~rows["person"].duplicated(), 0.0))


def _visit_times(
    visits: Sequence[float],
    earliest: float,
    latest: float,
    jitter: float,
    people: int,
    rng: np.random.Generator,
) -> Floats:
    """A row for each person. A visit that its jitter takes out of the window is reflected in."""
    times = np.asarray(visits, dtype=float) + rng.uniform(-jitter, jitter, (people, len(visits)))
    times = np.where(times < earliest, 2 * earliest - times, times)
    return np.where(times > latest, 2 * latest - times, times)


def _visits(model: Model, truth: _Lives, times: Floats) -> pd.DataFrame:
    """The true state at each visit, of those who are living at their first."""
    person, visit = np.nonzero((times >= truth.opens[:, None]) & (times <= truth.closes[:, None]))
    rows = truth.seen(person, times[person, visit])
    first = rows.drop_duplicates("person")
    return rows[rows["person"].isin(first["person"][model.is_living[first["state"]]])].copy()


def _panel(
    model: Model, truth: _Lives, visits: pd.DataFrame, exact_entry: Sequence[str] | None
) -> pd.DataFrame:
    """The visits, the exact entries, and who is living or dead at the close.

    The codes after those of the model's states stand for a missed visit, then for "alive".
    """
    missed, alive = len(model.states), len(model.states) + 1
    exact = ~model.is_living if exact_entry is None else np.isin(model.states, list(exact_entry))
    first = visits.drop_duplicates("person")
    person, since = first["person"].to_numpy(), np.full(len(truth.opens), np.inf)
    since[person] = first["time"]
    last = truth.seen(person, truth.closes[person])
    last["state"] = np.where(model.is_living[last["state"]], alive, last["state"])
    replaced = (visits["state"] == missed) & (visits["time"] == truth.closes[visits["person"]])
    rows = pd.concat([visits[~replaced], truth.moves(exact[truth.state], since), last])
    return _until_death(model, rows.drop_duplicates(["person", "time"])).assign(duration=0.0)


def _until_death(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values(["person", "time"], ignore_index=True)
    dead = rows["state"].isin(np.flatnonzero(~model.is_living)).astype(int)
    return rows[dead.groupby(rows["person"]).cumsum() == dead]


def _table(model: Model, truth: _Lives, rows: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    if rows.empty:
        raise InputError("nobody lives to be seen", "Open the window sooner.", key=("window",))
    person, time = rows["person"].to_numpy(), rows["time"].to_numpy()
    own = people.iloc[person].reset_index(drop=True)
    table = pd.DataFrame({"id": own["id"], "time": time, "age": time - truth.birth[person]})
    table["state"] = np.array([*model.states, "", ALIVE], dtype=object)[rows["state"]]
    if rows["duration"].any():
        table["duration"] = rows["duration"].to_numpy()
    weights = own.drop_duplicates("id")["weight"]
    if weights.max() > weights.min() * (1 + ROUNDING):
        table["weight"] = own["weight"] / weights.mean()
    unused = ["id", "time", "age", "state", "duration", "weight"]
    if "sex" in own and (own["sex"] == NO_SEX).all():
        unused.append("sex")
    return table.join(own.drop(columns=unused))


def _check_window(window: tuple[float, float]) -> tuple[float, float]:
    opens, closes = check_range(window, "window")
    check_number(opens, "window", 0, least=0)
    check_number(closes, "window", 1)
    return opens, closes


def _refuse_panel_options(
    missed: float, jitter: float, exact_entry: Sequence[str] | None, miss_first: bool
) -> None:
    if missed or jitter or miss_first or exact_entry is not None:
        raise InputError(
            "`missed`, `miss_first`, `jitter` and `exact_entry` are for visits, and there are none",
            "Give `visits`, or leave these out.",
        )


def _check_visits(
    visits: Sequence[float], earliest: float, latest: float, missed: float, jitter: float
) -> None:
    times = list(visits)
    for k, time in enumerate(times):
        check_number(time, "visits", k, above=times[k - 1] if k else -np.inf)
    if not times or times[0] < earliest or times[-1] > latest:
        remedy = f"Give at least one, and all from {earliest:g} to {latest:g}."
        raise InputError("the visits are not inside the window", remedy, key=("visits",))
    check_number(missed, "missed", least=0)
    if missed > 1:
        raise InputError(f"{missed} is not a probability", "Give 0.1 for 10 %.", key=("missed",))
    check_number(jitter, "jitter", least=0)
    most = np.diff(times).min(initial=latest - earliest) / 2
    if jitter > most:
        remedy = f"Give {most:g} or less: half the shortest gap."
        raise InputError("visits could change order", remedy, key=("jitter",))


def _check_states(model: Model, exact_entry: Sequence[str] | None) -> None:
    for k, state in enumerate(exact_entry or ()):
        check_known(state, model.states, "state", "exact_entry", k)
    if ALIVE in model.states and model.living_states != [ALIVE]:
        cause = f"a panel uses '{ALIVE}' for any living state, and the model has it for one"
        raise InputError(cause, "Rename the model's state.")


def _check_timeless(model: Model, population: Population) -> None:
    """Recruitment shifts each history in time, which only laws with no calendar allow."""
    sexes = population.groups["sex"].unique()
    terms = [term for sex in sexes for ways in model.exits(sex) for _, term in ways.terms()]
    if (
        population.is_open
        or model.derived is not None
        or any("calendar" in term.axes for term in terms)
        or any(tuple(shock.years) != (0, np.inf) for shock in model.shocks)
    ):
        raise InputError(
            "staggered entry needs a closed population, and laws that ignore the calendar",
            "Leave it out, and give the population entrants instead.",
            key=("staggered",),
        )
