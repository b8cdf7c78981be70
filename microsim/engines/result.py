"""The Result of a run, whichever engine made it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from microsim.errors import announce
from microsim.model.model import Model
from microsim.notebook import card

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimate(NamedTuple):
    """A figure and its standard error from sampling, which is 0 when it is exact."""

    value: float
    se: float

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Figures per person, and tables of totals by year. Every table has an `se` column.

    Figures per person are averages over everyone followed (`people`), from the time each joins
    until they die or emigrate, reach the closing age or the run ends.
    """

    engine: str
    model: Model
    lives: int
    """Lives simulated; 0 when exact."""
    people: float
    start: int
    years: float

    life_expectancy: Estimate
    dependency_free_years: Estimate
    dependent_years: Estimate
    chance_of_dependency: Estimate
    """Of being dependent at some time, the start included."""
    alive_at_end: Estimate
    """The share whose observation stopped before their death."""
    years_in_state: dict[str, Estimate]
    present_value: dict[str, Estimate]

    counts: pd.DataFrame
    """time, state, count: at the start and at each anniversary."""
    counts_by_age: pd.DataFrame
    """time, sex, age, state, count: the living, by completed age."""
    by_cohort: pd.DataFrame
    """sex, age, people, figure, value: per person, by completed age at the start of the run."""
    totals: pd.DataFrame
    """time, total, count: living, dependent, dead, emigrated and reached_max_age."""
    moves: pd.DataFrame
    """time, from, to, count: during the year that begins at `time`."""
    entries: pd.DataFrame
    """time, state, count: the moves into each state."""
    events: pd.DataFrame
    """time, event, count: onsets of dependency, and deaths."""
    cashflows: pd.DataFrame
    """time, name, amount: undiscounted."""
    distribution: pd.DataFrame
    """name, statistic, value: of one person's present value. When exact, the mean alone."""

    mortality_gaps: pd.DataFrame | None = None
    """time, sex, age, life_table, model: expected deaths, where no derived rate makes them equal.

    `cap` is the factor then put on the other hazards of death: 1 unless they are capped.
    """
    numerical_error: float = 0.0
    """The solver's estimate of its largest relative error; 0 when simulated."""
    replications: int = 0
    """Those that gave the errors, if any did; `lives` counts the lives of them all."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Those that only some runs have: columns of labels, then one of values, then `se`."""
    histories: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"{self._title}{self._caveat}\n{self.summary().to_string()}"

    def _repr_html_(self) -> str:
        title = f"{self._title}, per person and by year{self._caveat}"
        totals = self.totals.pivot(index="time", columns="total", values="count")
        return card(title, self.summary(), totals[["living", "dependent"]], warnings=self.warnings)

    @property
    def _caveat(self) -> str:
        if (alive := self.alive_at_end.value) < 1e-3:
            return ""
        return f". {alive:.1%} are alive when last followed, so these years are not whole lives"

    @property
    def _title(self) -> str:
        return f"Result ({self.engine}{f', {self.lives:,} lives' if self.lives else ''})"

    def per_person(self) -> dict[str, Estimate]:
        """Every figure per person, under its name in `summary.json`."""
        names = ["life_expectancy"]
        if self.model.dependent_states:
            names += ["dependency_free_years", "dependent_years", "chance_of_dependency"]
        return {
            **{name: getattr(self, name) for name in [*names, "alive_at_end"]},
            **{f"years_in_state.{state}": years for state, years in self.years_in_state.items()},
            **{f"present_value.{name}": value for name, value in self.present_value.items()},
        }

    def summary(self) -> pd.DataFrame:
        figures = self.per_person()
        index = pd.Index(list(figures), name="figure")
        return pd.DataFrame(list(figures.values()), index=index, columns=["value", "se"])

    def announce(self) -> "Result":
        """Pass the result's warnings to Python's, so that a script cannot miss them."""
        announce(self.warnings)
        return self

    def plot_counts(self, **options: Any) -> "Axes":
        """People in each living state over time. Takes `states` and `ax`."""
        from microsim.plots.series import plot_counts

        return plot_counts(self.counts, self.model, **options)

    def plot_cashflows(self, **options: Any) -> "Axes":
        """Each cash flow by year. Takes `names` and `ax`."""
        from microsim.plots.series import plot_cashflows

        return plot_cashflows(self.cashflows, **options)

    def plot_pyramid(self, time: int | None = None, **options: Any) -> "Axes":
        """The living by sex, age and state at `time`, by default the start. Takes `ax`."""
        from microsim.plots.ages import plot_pyramid

        at = self.start if time is None else time
        return plot_pyramid(self.counts_by_age, self.model, at, **options)

    def plot_prevalence(self, **options: Any) -> "Axes":
        """The dependent share of the living, by age. Takes `times` and `ax`."""
        from microsim.plots.ages import plot_prevalence

        return plot_prevalence(self.counts_by_age, self.model, **options)
