"""The table law: rates or annual probabilities in the cells of a grid."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from microsim.arrays import Floats
from microsim.errors import InputError, check_known
from microsim.model.clocks import CLOCKS, Axis
from microsim.model.columns import (
    NO_SEX,
    bands,
    check_adjacent,
    check_columns,
    numbers,
    refuse_rows,
    sexes,
)
from microsim.model.covariates import MissingSexError, missing_sex
from microsim.model.laws import Law
from microsim.model.terms import Steps, Term

Extension = Literal["hold", "zero"]

COLUMNS: dict[str, Axis] = {
    "age": "age",
    "age_reached": "january_age",
    "entry_age": "entry_age",
    "duration": "duration",
    "year": "calendar",
    "birth_year": "birth",
}


@dataclass(frozen=True, eq=False, repr=False)
class Table(Law):
    """One row per cell, with a `rate` column or a `probability` column (annual; −log(1 − q)).

    The other columns are any of `sex`, `age`, `age_reached` (during the calendar year),
    `entry_age`, `duration`, `year` and `birth_year`. A run may not leave the table unless `extend`
    says "hold" or "zero", for all columns or for each. With `interpolate`, ages and years between
    the rows are filled in, log-linearly, one for each whole year.
    """

    rows: pd.DataFrame
    _: KW_ONLY
    extend: Extension | Mapping[str, Extension] | None = None
    interpolate: bool = False
    name: str = "the table"
    _grids: dict[str, Steps] = field(init=False, default_factory=dict)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"Table({len(self.rows)} rows of {', '.join(self.rows.columns)})"

    @property
    def columns(self) -> list[str]:
        """The columns that index the table, sex apart."""
        return [name for name in COLUMNS if name in self.rows]

    def _check(self) -> None:
        self._check_values()
        check_columns(self.rows, [], [*COLUMNS, "sex", "rate", "probability"])
        if not self.columns or {"age", "age_reached"} <= {*self.columns}:
            remedy = "Index it by age or age_reached, entry_age, duration or year."
            raise InputError("the table has no index column, or two for age", remedy)
        if "birth_year" in self.rows and "age" not in self.rows:
            raise InputError("the table has a birth_year but no age", "Give its completed ages.")
        if self.clock and self.clock not in map(COLUMNS.get, self.columns):
            remedy = "A table reads the clocks that its columns name: rename the column."
            raise InputError(f"the table has no {self.clock} column", remedy, key=("clock",))
        for name, how in self._extensions().items():
            check_known(name, self.columns, "column", "extend")
            check_known(how, ["hold", "zero"], "extension", "extend")
        if "sex" in self.rows:
            blank = self.rows["sex"].isna().to_numpy()
            refuse_rows(self.rows, blank, "the sex is missing", 'Give it, or "all" for both.')
        cells = self.rows[self.columns].assign(rate=self._rates())
        for sex, part in cells.groupby(sexes(self.rows).to_numpy()):
            self._grids[sex] = self._grid(part)

    def _extensions(self) -> Mapping[str, str]:
        if isinstance(self.extend, str):
            return dict.fromkeys(self.columns, self.extend)
        return self.extend or {}

    def _check_values(self) -> None:
        if "rate" in self.rows and "probability" in self.rows:
            remedy = 'Keep one; beside `file`, ignore = ["rate"] does that.'
            raise InputError("the table holds both rates and annual probabilities", remedy)
        if "rate" not in self.rows and "probability" not in self.rows:
            unknown = [name for name in self.rows if name not in (*COLUMNS, "sex")]
            raise InputError(
                "".join(f"unknown column '{name}': " for name in unknown[-1:])
                + "the table does not say whether it holds rates or annual probabilities",
                "Name its one column of values `rate` or `probability`; or, beside `file`, give "
                'holds = "rate" or "probability".',
            )

    def _rates(self) -> Floats:
        if "rate" in self.rows:
            return numbers(self.rows, "rate", least=0)
        chances = numbers(self.rows, "probability", least=0)
        remedy = "Give it per person; or, beside `file`, say per = 100, 1000 or 100_000."
        refuse_rows(self.rows, chances > 1, "probability {probability} is above 1", remedy)
        with np.errstate(divide="ignore"):
            return -np.log1p(-chances)

    def _grid(self, cells: pd.DataFrame) -> Steps:
        starts, values = _arrange(cells, self.columns)
        edges: dict[Axis, Floats] = {}
        for k, name in enumerate(self.columns):
            if self.interpolate and name != "duration":
                limits, values = _interpolate(cells, name, starts[k], values, k)
            else:
                limits = _edges(cells, name)
            if how := self._extensions().get(name):
                limits, values = _extend(limits, values, k, how)
            # Someone who reaches 61 during a year was 60 on its 1 January.
            edges[COLUMNS[name]] = limits - 1 if name == "age_reached" else limits
        ages = [start[0] for name, start in zip(self.columns, starts, strict=True) if "age" in name]
        first_age = float(max(ages, default=0))
        return Steps(edges=edges, values=values, clock="age", name=self.name, first_age=first_age)

    def _terms(self, sex: str, **shared: Any) -> list[Term]:
        grid = self._grids.get(sex) or self._grids.get(NO_SEX)
        if grid is None and sex == NO_SEX:
            raise missing_sex()
        if grid is None:
            raise MissingSexError(f"{self.name} has no rows for the sex '{sex}'", "Add them.")
        own = next((clock for clock in CLOCKS if clock in grid.edges), "age")
        return [replace(grid, **{**shared, "clock": self.clock or own})]


def _arrange(cells: pd.DataFrame, columns: list[str]) -> tuple[list[Floats], Floats]:
    """The starts of the bands of each column, and the rates as a full grid over them."""
    found = [np.unique(bands(cells, name)[0], return_inverse=True) for name in columns]
    starts, places = [part[0] for part in found], tuple(part[1] for part in found)
    repeated = pd.MultiIndex.from_arrays(places).duplicated()
    refuse_rows(cells, repeated, "an earlier row is for the same cell", "Keep one of them.")
    shape = [len(start) for start in starts]
    if np.prod(shape, dtype=float) > len(cells):
        present = set(zip(*places, strict=True))
        hole = next(place for place in np.ndindex(*shape) if place not in present)
        cell = ", ".join(f"{n} {s[k]:g}" for n, s, k in zip(columns, starts, hole, strict=True))
        remedy = (
            "Give every cell of the table; or, beside `file`, keep fewer rows with `where` or "
            "`omit_ages`."
        )
        raise InputError(f"there is no row for {cell}", remedy)
    values = np.empty(shape)
    values[places] = cells["rate"]
    return starts, values


def _edges(cells: pd.DataFrame, name: str) -> Floats:
    """Bare numbers start bands as wide as their spacing, which must be even."""
    low, high = bands(cells, name)
    starts, first = np.unique(low, return_index=True)
    gaps = np.diff(starts)
    width = gaps.min() if len(gaps) else 1.0
    even = np.append(np.where(gaps < 1.05 * width, starts[1:], np.nan), np.nan)  # 1/12, rounded
    ends = np.where(np.isnan(high[first]), even, high[first])
    ends = np.where(np.isnan(ends), starts + width, ends)
    check_adjacent(starts, ends, name)
    given = ~np.isnan(high)
    differs = given & (high != ends[np.searchsorted(starts, low)])
    cause = f"{name} '{{{name}}}' overlaps another band"
    refuse_rows(cells, differs, cause, "Use the same bands throughout.")
    return np.append(starts, ends[-1])


def _interpolate(
    cells: pd.DataFrame, name: str, knots: Floats, values: Floats, axis: int
) -> tuple[Floats, Floats]:
    low, high = bands(cells, name)
    rates = cells["rate"].to_numpy()
    refuse_rows(
        cells,
        ~np.isnan(high) | (low != np.floor(low)) | (rates == 0) | np.isinf(rates),
        "this row cannot be interpolated",
        "Interpolation needs whole ages and years, no bands, and finite rates above 0.",
    )
    years = np.arange(knots[0], knots[-1] + 1)
    if len(knots) > 1:
        values = np.exp(make_interp_spline(knots, np.log(values), k=1, axis=axis)(years))
    return np.append(years, years[-1] + 1), values


def _extend(edges: Floats, values: Floats, axis: int, how: str) -> tuple[Floats, Floats]:
    closed = bool(np.isfinite(edges[-1]))
    padding = [(1, int(closed)) if k == axis else (0, 0) for k in range(values.ndim)]
    padded = np.pad(values, padding, mode="edge" if how == "hold" else "constant")
    return np.array([-np.inf, *edges, *[np.inf] * closed]), padded
