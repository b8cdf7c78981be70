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
from scipy.special import ndtri

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_known, check_number
from microsim.estimation.fit import Fit
from microsim.estimation.observations import MISSED, Observations, read_observations
from microsim.estimation.risksets import (
    TIE,
    Group,
    RiskSets,
    check_clock,
    groups_of,
    is_censoring,
    moves_of,
    names_of,
    refuse_censored_states,
    spell_group,
    states_of,
    weighted_spells,
)
from microsim.estimation.spells import ending_notes
from microsim.model.clocks import Clock

Z = float(ndtri(0.975))
BLOCK = 2048
"""The times whose matrices are held at once."""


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
    check_clock(observations, clock)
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
    notes += _missed_notes(observations, ends)
    if not exposed.any():
        raise InputError("nobody is ever at risk", "Check `states` and `until`.")
    curves = []
    for group, part in groups_of(spells[exposed.to_numpy()], by):
        sets = RiskSets.of(part, known, clock, start)
        curve = _product_limit(sets, np.isin(known, ends)[sets.to] & (sets.to != sets.state))
        notes += _gap_notes(sets.gaps(sets.state >= 0, start), clock, spell_group(group))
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
    check_clock(observations, clock)
    refuse_censored_states(observations)
    spells = weighted_spells(observations, by)
    known, curves, notes = states_of(spells), [], ending_notes(observations)
    if not moves_of(spells):
        raise InputError("nobody is seen to move", "Give histories with at least one move.")
    for group, part in groups_of(spells, by):
        sets, moves = RiskSets.of(part, known, clock), moves_of(part)
        for source in dict.fromkeys(source for source, _ in moves):
            inside = sets.state == known.index(source)
            notes += _gap_notes(sets.gaps(inside), clock, f" in '{source}'{spell_group(group)}")
        for source, target in moves:
            curve = _cumulative_hazard(sets, known.index(source), known.index(target))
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
    check_clock(observations, clock)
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
        places, values, variances = _occupancy(sets, *_initial(sets, known, given, origin))
        times = np.append(origin, sets.times[places])
        curve = pd.DataFrame({"time": np.repeat(times, len(known)), "state": known * len(times)})
        curve = curve.assign(**_interval(values.ravel(), np.sqrt(variances.ravel()), most=1.0))
        curves.append(_labelled(curve, group))
        for k in np.flatnonzero([state in transient for state in known]):
            where = f" in '{known[k]}'{spell_group(group)}"
            notes += _gap_notes(_unwatched(sets, int(k), times, values[:, k]), clock, where)
    return _fit("Aalen-Johansen", "probabilities", curves, observations, notes)


def _product_limit(sets: RiskSets, ending: Flags) -> pd.DataFrame:
    events = sets.events(ending)
    seen = events > 0
    d, n = events[seen], sets.at_risk(sets.state >= 0)[seen]
    survival = np.cumprod(1 - d / n).astype(float)
    terms = np.divide(d, n * (n - d), out=np.full(len(d), np.nan), where=n > d)
    columns = _interval(survival, survival * np.sqrt(np.cumsum(terms)), most=1.0)
    return pd.DataFrame({"time": sets.times[seen], "at_risk": n, "events": d, **columns})


def _cumulative_hazard(sets: RiskSets, source: int, target: int) -> pd.DataFrame:
    events = sets.events((sets.state == source) & (sets.to == target))
    seen = events > 0
    d, n = events[seen], sets.at_risk(sets.state == source)[seen]
    columns = _interval(np.cumsum(d / n), np.sqrt(np.cumsum(d / n**2)))
    return pd.DataFrame({"time": sets.times[seen], "at_risk": n, "events": d, **columns})


def _occupancy(sets: RiskSets, shares: Floats, covariance: Floats) -> tuple[Ints, Floats, Floats]:
    """The places of the moves on the grid; p and its variance at the start and after each.

    With M = I + dA, whose row i is a multinomial proportion among n_i:
    V ← M'VM + Σ_i p_i² (diag(M_i) − M_i'M_i) / n_i.
    """
    size, moved = len(shares), sets.state != sets.to
    places, step = np.unique(sets.exit[moved], return_inverse=True)
    at_risk = np.column_stack([sets.at_risk(sets.state == k)[places] for k in range(size)])
    inverse = np.divide(1.0, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    source, target, weight = sets.state[moved], sets.to[moved], sets.weight[moved]
    values, variances = [shares[None]], [np.diag(covariance)[None]]
    for first in range(0, len(places), BLOCK):
        block, now = inverse[first : first + BLOCK], step // BLOCK == first // BLOCK
        counts = np.zeros((len(block), size, size))
        np.add.at(counts, (step[now] - first, source[now], target[now]), weight[now])
        steps = counts * block[:, :, None]
        staying = (at_risk[first : first + BLOCK] - counts.sum(axis=2)) * block
        steps[:, range(size), range(size)] = np.where(block > 0, np.maximum(staying, 0), 1.0)
        found, covariances = _advance(values[-1][-1], covariance, steps, block)
        covariance = covariances[-1]
        values.append(found)
        variances.append(np.einsum("tii->ti", covariances).copy())
    return places, np.concatenate(values), np.maximum(np.concatenate(variances), 0)


def _advance(
    shares: Floats, covariance: Floats, steps: Floats, inverse: Floats
) -> tuple[Floats, Floats]:
    values, diagonal = [shares], range(len(shares))
    for matrix in steps:
        values.append(values[-1].dot(matrix))
    weighed = steps * (np.array(values[:-1]) ** 2 * inverse)[:, :, None]
    covariances = -steps.transpose(0, 2, 1) @ weighed
    covariances[:, diagonal, diagonal] += weighed.sum(axis=1)
    for matrix, own in zip(steps, covariances, strict=True):
        own += matrix.T.dot(covariance).dot(matrix)
        covariance = own
    return np.array(values[1:]), covariances


def _initial(
    sets: RiskSets, states: list[str], given: Mapping[str, float] | None, origin: float
) -> tuple[Floats, Floats]:
    if given is not None:
        return np.array([given.get(state, 0.0) for state in states]), np.zeros((len(states),) * 2)
    if sets.times[0] > origin + TIE:
        remedy = f"Give `initial`, or start at {sets.times[0]:g} or later."
        raise InputError(f"nobody is followed at {origin:g}", remedy, key=("start",))
    present = sets.entry <= 0
    counts = np.bincount(sets.state[present], sets.weight[present], len(states))
    shares = counts / counts.sum()
    return shares, (np.diag(shares) - np.outer(shares, shares)) / counts.sum()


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


def _unwatched(
    sets: RiskSets, state: int, times: Floats, values: Floats
) -> list[tuple[float, float]]:
    """The stretches in which the state has some probability, and nobody to show its exits."""
    grid = np.append(times[0], sets.times)
    held = values[np.maximum(np.searchsorted(times, grid[:-1], side="right") - 1, 0)] > TIE
    empty = held & (sets.at_risk(sets.state == state) == 0) & (np.diff(grid) > TIE)
    edges = grid[np.flatnonzero(np.diff(empty, prepend=False, append=False))]
    return [(low, high) for low, high in edges.reshape(-1, 2) if low < times[-1]]


def _fill_missed(observations: Observations) -> Observations:
    """A visit that was missed by someone not known to be dead is one at which they were alive."""
    rows = observations.rows
    states = np.where(rows["state"] == MISSED, "alive", rows["state"].to_numpy(dtype=object))
    return replace(observations, rows=rows.assign(state=states))


def _missed_notes(observations: Observations, ends: list[str]) -> list[str]:
    count = observations.ending_missed(ends)
    return [f"{count:,} people end on a missed visit, and are taken to be alive at it."] * (
        count > 0
    )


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
        f"Everyone at risk{spell_group(group)} at {clock} {time:g} has the event, so the curve is "
        "0 from there and later entrants add nothing. Give a later `start`."
        for time in curve["time"][curve["value"] == 0].head(1)
        if time < sets.times[-1]
    ]


def _interval(value: Floats, se: Floats, most: float = np.inf) -> dict[str, Floats]:
    """value · exp(± 1.96 se / value), and no more than `most`."""
    spread = np.exp(np.minimum(Z * se / np.where(value > 0, value, 1.0), 700))
    upper = np.minimum(value * spread, most)
    return {"value": value, "se": se, "lower": value / spread, "upper": upper}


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
