"""Histories of people, as one row per observation: checked, sorted, and on the three clocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, check_known, suggest
from microsim.estimation import suspicions
from microsim.estimation.times import Unit, read_times
from microsim.model.columns import labels, numbers, refuse_rows

ROLES = (
    *("id", "time", "age", "birth", "state", "duration", "weight", "sex"),
    *("start", "stop", "from", "to"),
)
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
        for state in self.rows["state"][unknown].head(1):
            cause = "the state is missing" if state == MISSED else "the state '{state}' is unknown"
            self.refuse(unknown, cause, suggest(state, filter(None, known)))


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
    if isinstance(data, Observations):
        return data
    table = _name_roles(data, dict(columns or {}))
    by_spell = "stop" in table
    times = read_times(table, ["start", "stop"] if by_spell else ["time"], columns or {}, unit)
    ignores_age = "age" in table and not times.has_calendar
    table = table.drop(columns=["time", "age", "birth", "start", "stop"], errors="ignore")
    refuse_rows(table, table["id"].isna().to_numpy(), "the id is missing", "Give it.")
    table["id"] = table["id"] if pd.api.types.is_integer_dtype(table["id"]) else labels(table["id"])
    table["weight"] = numbers(table, "weight", least=0) if "weight" in table else 1.0
    if sexes:
        codes = labels(table["sex"]) if "sex" in table else pd.Series()
        check_known("sex", table.columns, "column", "sexes")
        unknown = ~codes.isin([str(code) for code in sexes]).to_numpy()
        refuse_rows(table, unknown, "the sex '{sex}' has no translation", "Add it to `sexes`.")
        table["sex"] = codes.map({str(code): sex for code, sex in sexes.items()})
    table["calendar"], table["age"] = times.times[0], times.ages
    notes = []
    if by_spell:
        reached = labels(table["to"].astype(object).fillna(table["from"].astype(object)))
        notes = suspicions.on_status(table, (reached != labels(table["from"])).to_numpy())
        table = _from_spells(table, times.times[1])
    table["state"] = labels(table["state"].astype(object).fillna(MISSED))
    found = _sorted(table, times.has_calendar, times.size)
    remedy = (
        "If the times are a spreadsheet's date numbers, format them as dates; if they are days or "
        "months, give `unit`."
    )
    ancient = (found.rows["age"] > suspicions.IMPOSSIBLE_AGE).to_numpy() & found.has_calendar
    found.refuse(ancient, "the age is {age}", remedy)
    if "duration" not in (columns or {}):
        suspicions.refuse_lengths(found.rows, found.is_first)
    early = (found.rows["duration"] > found.rows["age"] + 1e-6).to_numpy() & found.has_calendar
    found.refuse(early, "the duration {duration} is more than the age", "Check it and the `unit`.")
    notes += suspicions.notes_on(found.rows, found.is_first, found.has_calendar)
    return replace(found, notes=(*found.notes, *notes), ignores_age=ignores_age)


def _name_roles(data: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    if data.empty:
        raise InputError("there are no rows", "Give at least one person.")
    data = data.set_axis(data.index.to_flat_index().rename(None))  # It may bear a column's name.
    for role, name in columns.items():
        check_known(role, ROLES, "role", "columns")
        check_known(name, data.columns, "column", "columns", role)
    by_spell = "stop" in columns or ("stop" in data and "time" not in columns)
    needed = ["start", "stop", "from", "to"] if by_spell else ["id", "time", "state"]
    if not by_spell and "time" not in columns and "time" not in data and "age" in data:
        columns["time"] = columns.pop("age", "age")
    roles = [*needed, "id", "age", "birth", "duration", "weight", "sex"]
    names = {role: columns.get(role, role) for role in roles}
    found = {role: name for role, name in names.items() if role in columns or name in data}
    found = {r: n for r, n in found.items() if r in columns or n not in columns.values()}
    for role in needed:
        if role not in found:
            remedy = f"Name it in `columns`; there are: {', '.join(map(str, data.columns))}."
            raise InputError(f"no column gives the {role}", remedy, key=("columns",))
    table = data.drop(columns=[*ROLES, "calendar"], errors="ignore")
    table = table.assign(**{role: data[name].array for role, name in found.items()})
    return table if "id" in table else table.assign(id=np.arange(1, len(table) + 1))


def _from_spells(table: pd.DataFrame, stops: Floats) -> pd.DataFrame:
    """Each spell's start, and the end of each person's last one."""
    table = table.assign(stop=stops, state=labels(table["from"].astype(object).fillna(MISSED)))
    reached = labels(table["to"].astype(object).fillna(MISSED))
    table["to"] = reached.where(reached != MISSED, table["state"])
    backwards = (table["stop"] <= table["calendar"]).to_numpy()
    cause = "for person {id}, the spell does not end after it starts"
    refuse_rows(table, backwards, cause, "Correct its start or its stop.")
    table = table.sort_values(["id", "calendar"], kind="stable")
    before = table[["id", "stop", "to"]].shift()
    continues = (before["id"] == table["id"]).to_numpy()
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
