"""Histories of people, as one row per observation: checked, sorted, and on the three clocks."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_known, suggest
from microsim.estimation import data_checks
from microsim.estimation.times import Unit, read_times
from microsim.model.columns import NO_SEX, labels, numbers, refuse_empty, refuse_rows
from microsim.model.columns import sexes as read_sexes
from microsim.model.names import translate_sexes

BY_OBSERVATION, BY_SPELL = ("id", "time", "state"), ("start", "stop", "from", "to")
"""The roles that each layout needs."""
OPTIONAL = ("id", "age", "birth", "duration", "weight", "sex")
ROLES = tuple(dict.fromkeys([*BY_OBSERVATION, *OPTIONAL, *BY_SPELL]))
MISSED = ""
"""The state of a row that has none: a missed visit."""


@dataclass(frozen=True, eq=False)
class Observations:
    """`rows` has id, age, calendar, state, duration and weight, then the data's other columns.

    It is sorted by person and time, and indexed by the rows' own labels. `duration` is the time
    already spent in the state at a person's first row; it is 0 on the others.
    """

    rows: pd.DataFrame
    person: Ints
    """The position of each row's person."""
    has_calendar: bool
    """Whether the data has a calendar time apart from age. If not, `calendar` repeats `age`."""
    notes: tuple[str, ...] = ()
    ignores_age: bool = False
    """Whether a column called `age` was passed over, because the time is the age clock."""
    reading: Mapping[str, object] = field(default_factory=dict)
    """The arguments with which `read_observations` read them."""

    def __repr__(self) -> str:
        return f"Observations({len(self.rows):,} rows, {self.people:,} people)"

    @property
    def people(self) -> int:
        return int(self.person[-1]) + 1

    @property
    def is_first(self) -> Flags:
        return np.diff(self.person, prepend=-1) > 0

    @property
    def is_last(self) -> Flags:
        return np.roll(self.is_first, -1)

    @property
    def weights(self) -> Floats:
        """One for each person."""
        return self.rows["weight"].to_numpy()[self.is_first]

    def refuse(self, bad: Flags, cause: str, remedy: str) -> None:
        """Raise for the first bad row, naming its person. `{before}` is the previous state."""
        if bad.any():
            rows = self.rows.assign(before=self.rows["state"].shift())
            refuse_rows(rows, bad, "for person {id}, " + cause, remedy)

    def ending_missed(self, deaths: Sequence[str]) -> int:
        """The people whose last row is a missed visit, but for those seen in any of `deaths`."""
        states = self.rows["state"]
        trailing = self.person[self.is_last & (states == MISSED).to_numpy()]
        return len(np.setdiff1d(trailing, self.person[states.isin(list(deaths)).to_numpy()]))

    def check_states(self, known: list[str]) -> None:
        unknown = ~self.rows["state"].isin(known).to_numpy()
        if unknown.any():
            state = self.rows["state"].iloc[unknown.argmax()]
            cause = "the state is missing" if state == MISSED else "the state '{state}' is unknown"
            remedy = suggest(state, filter(None, known))
            if self.is_last[(self.rows["state"] == state).to_numpy()].all():
                remedy += (
                    " If it only ends observation, as a lapse does, it is a censoring: repeat the "
                    "state before it or, in a panel, list it in `censored`."
                )
            self.refuse(unknown, cause, remedy)


def read_observations(
    data: pd.DataFrame | Observations,
    columns: Mapping[str, str] | None = None,
    unit: Unit = "years",
    sexes: Mapping[str, str] | None = None,
) -> Observations:
    """From one row per observation (id, time, state) or per spell (id, start, stop, from, to).

    `columns` says which column plays each role; one that bears a role's name needs no entry, but
    if the time is named there, `age` must be too. Time is the age clock unless there is an `age`
    (at the first row) or a `birth`: then it is the calendar.

    Times are numbers in `unit`, or dates. A spell whose `to` is empty, or repeats
    its `from`, is censored. `sexes` translates codes, as in `{"0": "male", "1": "female"}`.
    """
    reading = {"columns": columns or {}, "unit": unit, "sexes": sexes or {}}
    if isinstance(data, Observations):
        for name, given in reading.items():
            if given not in ({}, "years", data.reading.get(name)):
                remedy = "Give it to the `read_observations` that reads the table."
                raise InputError("the data is already read without this", remedy, key=(name,))
        return data
    table = _name_roles(data, dict(columns or {}))
    by_spell = "stop" in table
    times = read_times(table, ["start", "stop"] if by_spell else ["time"], columns or {}, unit)
    ignores_age = "age" in table and not times.has_calendar
    table = table.drop(columns=["time", "age", "birth", "start", "stop"], errors="ignore")
    refuse_empty(table, "id")
    table["id"] = table["id"] if pd.api.types.is_integer_dtype(table["id"]) else labels(table["id"])
    table["weight"] = numbers(table, "weight", least=0) if "weight" in table else 1.0
    table = translate_sexes(table, sexes)
    table["calendar"], table["age"] = times.times[0], times.ages
    notes: list[str] = []
    if by_spell:
        table["from"], reached = _states(table["from"]), _states(table["to"])
        table["to"] = reached.where(reached != MISSED, table["from"])
        notes += data_checks.on_status(table)
        table = _from_spells(table.assign(stop=times.times[1]))
    table["state"] = _states(table["state"])
    found = _sorted(table, times.has_calendar, times.size)
    _check_clocks(found, "duration" in (columns or {}))
    notes += data_checks.on_rows(found.rows, found.is_first, found.has_calendar)
    return replace(found, notes=(*found.notes, *notes), ignores_age=ignores_age, reading=reading)


def with_named_sexes(data: Observations) -> Observations:
    """M and F become male and female, as in a population. Codes such as 0 and 1 stay numbers."""
    if "sex" in data.rows:
        with suppress(InputError):
            named = read_sexes(data.rows)
            return replace(data, rows=data.rows.assign(sex=named.mask(named == NO_SEX)))
    return data


def names_of(given: Sequence[str]) -> list[str]:
    """Of states or columns. One name needs no list, and a state may be given as a number."""
    return [given] if isinstance(given, str) else [str(name) for name in given]


def _name_roles(data: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    if data.empty:
        raise InputError("there are no rows", "Give at least one person.")
    data = data.set_axis(data.index.to_flat_index().rename(None))  # It may bear a column's name.
    for role, name in columns.items():
        check_known(role, ROLES, "role", "columns")
        check_known(name, data.columns, "column", "columns", role)
    by_spell = "stop" in columns or ("stop" in data and "time" not in columns)
    needed = BY_SPELL if by_spell else BY_OBSERVATION
    if not by_spell and "time" not in columns and "time" not in data and "age" in data:
        columns["time"] = columns.pop("age", "age")
    roles, unclaimed = [*needed, *OPTIONAL], set(data.columns) - set(columns.values())
    found = {role: columns.get(role, role) for role in roles if role in {*columns, *unclaimed}}
    for role in needed:
        if role not in found:
            remedy = f"Name it in `columns`; there are: {', '.join(map(str, data.columns))}."
            raise InputError(f"no column gives the {role}", remedy, key=("columns",))
    if unused := [role for role in columns if role not in roles]:
        cause = f"this is not a role in data by {'spell' if by_spell else 'observation'}"
        remedy = f"Name either {', '.join(BY_OBSERVATION)}, or {', '.join(BY_SPELL)}."
        raise InputError(cause, remedy, key=("columns", unused[0]))
    table = data.drop(columns=[*ROLES, "calendar"], errors="ignore")
    table = table.assign(**{role: data[name].array for role, name in found.items()})
    return table if "id" in table else table.assign(id=np.arange(1, len(table) + 1))


def _states(column: pd.Series) -> pd.Series:
    return labels(column.astype(object).fillna(MISSED))


def _from_spells(table: pd.DataFrame) -> pd.DataFrame:
    """Each spell's start, and the end of each person's last one."""
    table = table.assign(state=table["from"])
    backwards = (table["stop"] <= table["calendar"]).to_numpy()
    cause = "for person {id}, the spell does not end after it starts"
    refuse_rows(table, backwards, cause, "Correct its start or its stop.")
    table = table.sort_values(["id", "calendar"], kind="stable")
    before, continues = table[["stop", "to"]].shift(), table["id"].duplicated().to_numpy()
    apart = ~np.isclose(before["stop"], table["calendar"], rtol=1e-12, atol=1e-9)
    refuse_rows(
        table,
        continues & (apart | (before["to"] != table["state"]).to_numpy()),
        "for person {id}, the spell does not start when and where the one before it ends",
        "Correct it; after a gap in observation, give the person a new id.",
    )
    ends = table[~np.roll(continues, -1)]
    ends = ends.assign(
        state=ends["to"], calendar=ends["stop"], age=ends["age"] + ends["stop"] - ends["calendar"]
    )
    return pd.concat([table, ends]).drop(columns=["stop", "from", "to"])


def _sorted(table: pd.DataFrame, has_calendar: bool, size: float) -> Observations:
    person = pd.factorize(table["id"], sort=True)[0]
    order = np.lexsort((table["calendar"].to_numpy(), person))
    table, person = table.iloc[order], person[order].astype(np.int64)
    again = (np.diff(person, prepend=-1) == 0) & (np.diff(table["calendar"], prepend=np.nan) == 0)
    for k in np.flatnonzero(again):
        if not table.iloc[k].equals(table.iloc[k - 1]):
            mine, theirs = table["state"].iloc[[k, k - 1]]
            raise InputError(
                f"for person {table['id'].iloc[k]}, this row (state '{mine}') and row "
                f"{table.index[k - 1]} (state '{theirs}') are at the same time, but differ",
                "Correct a time, or remove one of them.",
                row=table.index[k],
            )
    notes = []
    if again.any():
        notes.append(
            f"{again.sum():,} rows repeat another exactly and are counted once, "
            f"starting with row {table.index[again][0]}."
        )
    table, person = table[~again].copy(), person[~again]
    first = np.diff(person, prepend=-1) > 0
    durations = np.zeros(len(table))
    if "duration" in table:
        durations[first] = numbers(table[first], "duration", least=0) * size
    opening = np.flatnonzero(first)[person]
    calendar, ages = table["calendar"].to_numpy(), table["age"].to_numpy()
    table["duration"] = durations
    table["age"] = ages[opening] + (calendar - calendar[opening]) if has_calendar else calendar
    found = Observations(table, person, has_calendar, tuple(notes))
    weights = table["weight"].to_numpy()
    found.refuse(weights != weights[opening], "the weight changes", "Give each person one weight.")
    found.refuse(table["age"].to_numpy() < 0, "the age {age} is negative", "Check the times.")
    # An age in completed years lags by up to one.
    drifts = np.abs(ages - table["age"].to_numpy()) > 1 + 1e-9
    remedy = "Check the row and the `unit`; an age at entry belongs on the first row alone."
    found.refuse(drifts & (ages != ages[opening]), "the age does not advance with time", remedy)
    if not weights.any():
        raise InputError("every weight is 0", "Give at least one person a weight.")
    return found


def _check_clocks(found: Observations, duration_is_named: bool) -> None:
    """Without a calendar, the age clock may be any time, so only a true age is held to reason."""
    ages, durations = (found.rows[clock].to_numpy() for clock in ("age", "duration"))
    remedy = (
        "If the times are a spreadsheet's date numbers, format them as dates; if they are days or "
        "months, give `unit`."
    )
    ancient = (ages > data_checks.IMPOSSIBLE_AGE) & found.has_calendar
    found.refuse(ancient, "the age is {age}", remedy)
    if not duration_is_named:
        data_checks.refuse_lengths(found.rows, found.is_first)
    early = (durations > ages + 1e-6) & found.has_calendar
    found.refuse(early, "the duration {duration} is more than the age", "Check it and the `unit`.")
