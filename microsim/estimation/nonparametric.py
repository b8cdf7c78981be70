"""Curves that assume no law: Kaplan-Meier, Nelson-Aalen and Aalen-Johansen.

All allow delayed entry, censoring and ties, and read case weights as frequencies. Each is a step
function: a row's value holds from its time up to the next row's. Times are in years.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, check_known, check_number
from microsim.estimation.fit import Fit
from microsim.estimation.observations import MISSED, Observations, names_of, read_observations
from microsim.estimation.risksets import (
    TIE,
    RiskSets,
    cumulative_hazard,
    product_limit,
    state_probabilities,
)
from microsim.estimation.spells import (
    Group,
    ending_notes,
    groups_of,
    is_censoring,
    moves_of,
    refuse_censored_states,
    states_of,
    weighted_spells,
)
from microsim.model.clocks import CLOCKS, Clock


def kaplan_meier(
    data: pd.DataFrame | Observations,
    *,
    clock: Clock = "age",
    states: Sequence[str] | None = None,
    until: Sequence[str] | None = None,
    start: float | None = None,
    by: Sequence[str] = (),
    **reading: Any,
) -> Fit:
    """S(t) = Π (1 − d/n) over the times after `start`, with variance S² Σ d / (n (n − d)).

    The event is the first entry into any of `until`: by default, the states that nobody is seen
    to leave. With `states`, only time in those is at risk, and other moves out of them censor. On
    the duration clock `until` is then every move by default, which gives the sojourn.

    Without `states`, a panel will do on the age or calendar clock if those entries are exact.
    """
    observations, by = read_observations(data, **reading), names_of(by)
    _check_clock(observations, clock)
    whole_lives = states is None and clock != "duration"
    if not whole_lives:
        refuse_censored_states(observations)
    spells = weighted_spells(_fill_missed(observations) if whole_lives else observations, by)
    known = states_of(spells)
    notes = [] if whole_lives else ending_notes(observations)
    if until is None and states is not None and clock == "duration":
        ends = known
    else:
        ends = _never_left(spells, notes) if until is None else _known(until, known, "until")
    if states is not None:
        exposed = spells["state"].isin(_known(states, known, "states"))
    else:
        exposed = ~spells["state"].isin(ends)
        exposed = exposed.groupby(spells["person"].to_numpy()).cummin() if whole_lives else exposed
    if count := observations.ending_missed(ends):
        notes.append(f"{count:,} people end on a missed visit, and are taken to be alive at it.")
    if not exposed.any():
        raise InputError("nobody is ever at risk", "Check `states` and `until`.")
    curves = []
    for group, part in groups_of(spells[exposed.to_numpy()], by):
        sets = RiskSets.of(part, known, clock, start)
        curve = product_limit(sets, ends)
        notes += _gap_notes(sets.gaps(sets.state >= 0, start), clock, _describe(group))
        notes += _exhaustion_notes(curve, sets, clock, group)
        curves.append(_labelled(curve, group))
    return _fit("Kaplan-Meier", "survival", curves, observations, notes)


def nelson_aalen(
    data: pd.DataFrame | Observations,
    *,
    clock: Clock = "age",
    by: Sequence[str] = (),
    **reading: Any,
) -> Fit:
    """A(t) = Σ d/n for each transition, with variance Σ d/n²."""
    observations, by = read_observations(data, **reading), names_of(by)
    _check_clock(observations, clock)
    refuse_censored_states(observations)
    spells = weighted_spells(observations, by)
    known, curves, notes = states_of(spells), [], ending_notes(observations)
    if not moves_of(spells):
        raise InputError("nobody is seen to move", "Give histories with at least one move.")
    for group, part in groups_of(spells, by):
        sets, moves = RiskSets.of(part, known, clock), moves_of(part)
        for source in dict.fromkeys(source for source, _ in moves):
            gaps = sets.gaps(sets.within(source))
            notes += _gap_notes(gaps, clock, f" in '{source}'{_describe(group)}")
        for source, target in moves:
            curve = cumulative_hazard(sets, source, target)
            curves.append(_labelled(curve, {**group, "from": source, "to": target}))
    return _fit("Nelson-Aalen", "cumulative_hazards", curves, observations, notes)


def aalen_johansen(
    data: pd.DataFrame | Observations,
    *,
    clock: Clock = "age",
    start: float | None = None,
    initial: str | Mapping[str, float] | None = None,
    by: Sequence[str] = (),
    **reading: Any,
) -> Fit:
    """p(t) = p(start) Π (I + dA): the probability of each state, with Greenwood-type variances.

    `start` is by default the first entry. `initial` is a state or shares of states; left out, it
    is the mix of those followed at `start`, and its sampling error is counted. The duration clock
    restarts at each move, so on it the curves are those of the first move out of `initial`.
    """
    observations, by = read_observations(data, **reading), names_of(by)
    _check_clock(observations, clock)
    refuse_censored_states(observations)
    spells = weighted_spells(observations, by)
    given = None if initial is None else _shares(initial, states_of(spells))
    spells = _one_sojourn(spells, given) if clock == "duration" else spells
    known = list(dict.fromkeys([*states_of(spells), *(given or ())]))
    transient = {source for source, _ in moves_of(spells)}
    curves, notes = [], ending_notes(observations)
    for group, part in groups_of(spells, by):
        sets = RiskSets.of(part, known, clock, start)
        origin = sets.times[0] if start is None else start
        if given is None and sets.times[0] > origin + TIE:
            remedy = f"Give `initial`, or start at {sets.times[0]:g} or later."
            raise InputError(f"nobody is followed at {origin:g}", remedy, key=("start",))
        curve = state_probabilities(sets, origin, given)
        curves.append(_labelled(curve, group))
        for state in sorted(transient, key=known.index):
            gaps = _unwatched(sets, state, curve[curve["state"] == state])
            notes += _gap_notes(gaps, clock, f" in '{state}'{_describe(group)}")
    return _fit("Aalen-Johansen", "probabilities", curves, observations, notes)


def _check_clock(observations: Observations, clock: Clock) -> None:
    check_known(clock, CLOCKS, "clock", "clock")
    if clock == "calendar" and not observations.has_calendar:
        remedy = "Name an `age` or a `birth` column beside the time, or use the age clock."
        raise InputError("the data has no calendar time", remedy, key=("clock",))


def _shares(initial: str | Mapping[str, float], states: list[str]) -> dict[str, float]:
    given = initial if isinstance(initial, Mapping) else {initial: 1.0}
    for state, share in given.items():
        check_known(str(state), states, "state", "initial")
        check_number(share, "initial", str(state), least=0)
    if not math.isclose(total := sum(given.values()), 1, abs_tol=1e-9):
        raise InputError(f"the shares sum to {total:.10g}", "Make them sum to 1.", key=("initial",))
    return {str(state): share for state, share in given.items()}


def _one_sojourn(spells: pd.DataFrame, given: Mapping[str, float] | None) -> pd.DataFrame:
    sources = list(given or spells["state"].unique())
    chosen = spells[(spells["state"] == sources[0]).to_numpy()]
    if len(sources) > 1 or chosen.empty:
        remedy = "Give as `initial` one state that people spend time in."
        raise InputError("the duration clock restarts at each move", remedy, key=("initial",))
    return chosen


def _unwatched(sets: RiskSets, state: str, curve: pd.DataFrame) -> list[tuple[float, float]]:
    """The stretches in which the state has some probability, and nobody to show its exits."""
    times, values = curve["time"].to_numpy(), curve["value"].to_numpy()
    grid = np.append(times[0], sets.times)
    held = values[np.maximum(np.searchsorted(times, grid[:-1], side="right") - 1, 0)] > TIE
    empty = held & (sets.at_risk(sets.within(state)) == 0) & (np.diff(grid) > TIE)
    edges = grid[np.flatnonzero(np.diff(empty, prepend=False, append=False))]
    return [(low, high) for low, high in edges.reshape(-1, 2) if low < times[-1]]


def _fill_missed(observations: Observations) -> Observations:
    """A visit that was missed by someone not known to be dead is one at which they were alive."""
    rows = observations.rows
    states = np.where(rows["state"] == MISSED, "alive", rows["state"].to_numpy(dtype=object))
    return replace(observations, rows=rows.assign(state=states))


def _never_left(spells: pd.DataFrame, notes: list[str]) -> list[str]:
    moves = moves_of(spells)
    final = {target for _, target in moves} - {source for source, _ in moves}
    ends = sorted(state for state in final if not is_censoring(state))
    if moves and not ends:
        raise InputError("no state is final", "Name the states that end the wait in `until`.")
    notes += [
        f"Nobody is seen to leave '{state}', so entering it counts as the event, although people "
        "are followed in it. Give `until` if it is not one."
        for state in ends
        if (spells["state"] == state).any()
    ]
    return ends


def _known(given: Sequence[str], states: list[str], key: str) -> list[str]:
    for k, state in enumerate(names_of(given)):
        check_known(state, states, "state", key, k)
    return names_of(given)


def _gap_notes(gaps: list[tuple[float, float]], clock: Clock, where: str) -> list[str]:
    others = f", and in {len(gaps) - 1:,} later stretches" if len(gaps) > 1 else ""
    return [
        f"Nobody is at risk{where} from {clock} {low:g} to {high:g}{others}. "
        "The curve takes the hazard there to be 0."
        for low, high in gaps[:1]
    ]


def _exhaustion_notes(curve: pd.DataFrame, sets: RiskSets, clock: Clock, group: Group) -> list[str]:
    return [
        f"Everyone at risk{_describe(group)} at {clock} {time:g} has the event, so the curve is "
        "0 from there and later entrants add nothing. Give a later `start`."
        for time in curve["time"][curve["value"] == 0].head(1)
        if time < sets.times[-1]
    ]


def _describe(group: Group) -> str:
    """Reads " (sex male)", or nothing."""
    return f" ({', '.join(f'{name} {value}' for name, value in group.items())})" if group else ""


def _labelled(curve: pd.DataFrame, group: Group) -> pd.DataFrame:
    return curve.assign(**group)[[*group, *curve.columns]]


def _fit(
    method: str, name: str, curves: list[pd.DataFrame], observations: Observations, notes: list[str]
) -> Fit:
    return Fit(
        method=method,
        tables={name: pd.concat(curves, ignore_index=True)},
        figures={"people": float(observations.weights.sum())},
        observations=float(observations.rows["weight"].sum()),
        warnings=(*observations.notes, *notes),
    ).announce()
