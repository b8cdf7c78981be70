"""The problem that a fit solves: a template, checked against its data under one scheme."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from microsim.arrays import Flags
from microsim.errors import InputError, located
from microsim.estimation.likelihood.design import Design
from microsim.estimation.likelihood.exact import spells_part
from microsim.estimation.likelihood.objective import Part
from microsim.estimation.likelihood.panel import Visits
from microsim.estimation.likelihood.parameters import Parameters
from microsim.estimation.likelihood.starts import Starts
from microsim.estimation.likelihood.structure import Affine, Structure
from microsim.estimation.likelihood.templates import complete
from microsim.estimation.observations import MISSED, Observations, with_named_sexes
from microsim.estimation.spells import ending_notes, pairs_of, spells_of
from microsim.model.clocks import CLOCKS, INSTANT, Axis, Box
from microsim.model.columns import NO_SEX, SEXES, sexes
from microsim.model.covariates import MissingSexError, design_of
from microsim.model.model import Model
from microsim.model.terms import Power


class Problem(ABC):
    """`pairs` are each two successive rows of a person; in exact histories, they are spells."""

    method: str

    def __init__(self, template: Model, data: Observations, initial: Sequence[str] = ()) -> None:
        self.data = data = with_named_sexes(data)
        self.pairs = self._pairs(template)
        if not (self.pairs["weight"] > 0).any():
            raise InputError("nobody has more than one row", "A fit needs some time at risk.")
        with located("model"):
            template, self.notes = complete(template, self.pairs)
            self.parameters = Parameters(template, initial)
            self.starts = Starts(self.parameters, self.pairs)
            self.start = self.starts.theta()
        self.structures = self._structures()
        self._check_data()

    @abstractmethod
    def _pairs(self, template: Model) -> pd.DataFrame: ...

    @abstractmethod
    def parts(self, steps: int) -> list[Part]:
        """`steps` says how finely to follow hazards that vary between visits."""

    @abstractmethod
    def check_possible(self, parts: list[Part]) -> None:
        """Refuse a record that no value of the parameters could give."""

    def by_sex(self, rows: pd.DataFrame) -> Iterator[tuple[Structure, Flags]]:
        """The rows that each structure serves, but for those with no weight."""
        for sex, structure in self.structures.items():
            chosen = np.full(len(rows), True) if sex == NO_SEX else (rows["sex"] == sex).to_numpy()
            if (chosen := chosen & (rows["weight"] > 0).to_numpy()).any():
                yield structure, chosen

    def limits(self) -> Affine:
        """What must stay positive for θ to be a model."""
        structures = list(self.structures.values())
        limits = [limit for structure in structures for limit in structure.limits()]
        if (mix := structures[0].initial_mix()) is not None:
            limits.append(mix)
        return Affine.stack(limits, len(self.parameters))

    def _structures(self) -> dict[str, Structure]:
        with suppress(MissingSexError), located("model"):
            return {NO_SEX: Structure(self.parameters, self.start, NO_SEX)}
        data = self.data
        found = sexes(data.rows).to_numpy(dtype=object)
        remedy = "The model differs by sex: give it for everyone."
        data.refuse(found == NO_SEX, "the sex is missing", remedy)
        changed = ~data.is_first & (found != np.roll(found, 1))
        data.refuse(changed, "the sex changes", "Correct the row.")
        with located("model"):
            return {s: Structure(self.parameters, self.start, s) for s in SEXES if s in found}

    def _check_data(self) -> None:
        """Covariates are there, and the laws cover every reading of the clocks."""
        model, data = self.parameters.template, self.data
        for structure, chosen in self.by_sex(self.pairs):
            box = _box_of(self.pairs[chosen])
            terms = [pair for ways in structure.exits for pair in ways.terms()]
            for move, term in terms:
                dated = term.clock == "calendar" or "calendar" in term.axes
                negative = isinstance(term, Power) and box[term.clock][0] < 0
                if (dated and not data.has_calendar) or negative:
                    raise InputError(
                        f"{model.transitions[move].name} reads calendar time, which the data lacks",
                        "Name an `age` or `birth` column beside the time, and keep times positive.",
                        key=("model", "transitions", move),
                    )
            with located("model"):
                model.check_covers(structure.exits, box)
            for effects in {term.effects for _, term in terms}:
                design_of(effects, data.rows[~data.is_last])


def _box_of(pairs: pd.DataFrame) -> Box:
    """The lowest and highest reading of each axis while anyone is at risk."""
    ends: dict[Axis, tuple[float, float]] = {
        clock: (pairs[clock].min(), (pairs[clock] + pairs["length"]).max()) for clock in CLOCKS
    }
    entries, births = pairs["age"] - pairs["duration"], pairs["calendar"] - pairs["age"] + INSTANT
    ends["entry_age"] = entries.min(), entries.max() + 1e-6
    ends["january_age"] = ends["age"][0] // 1, ends["age"][1]
    ends["birth"] = births.min(), births.max() + 2 * INSTANT
    return {axis: (np.full(1, low), np.full(1, high)) for axis, (low, high) in ends.items()}


class ExactProblem(Problem):
    method = "maximum likelihood on exact histories"

    def __init__(self, template: Model, data: Observations) -> None:
        super().__init__(template, data)
        self.notes += ending_notes(data, template)

    def _pairs(self, template: Model) -> pd.DataFrame:
        return spells_of(self.data, template)

    def by_state(self, spells: pd.DataFrame) -> Iterator[tuple[Structure, int, Flags]]:
        for structure, chosen in self.by_sex(spells):
            for k, state in enumerate(self.parameters.template.states):
                here = chosen & (spells["state"] == state).to_numpy()
                if here.any() and structure.exits[k].transitions:
                    yield structure, k, here

    def parts(self, steps: int) -> list[Part]:
        spells = self.pairs
        return [spells_part(s, state, spells[here]) for s, state, here in self.by_state(spells)]

    def check_possible(self, parts: list[Part]) -> None:
        bad = np.full(len(self.pairs), False)
        for part, (_, _, here) in zip(parts, self.by_state(self.pairs), strict=True):
            with np.errstate(all="ignore"):
                bad[here] = ~np.isfinite(part.evaluate(self.start))
        rows = np.full(len(self.data.rows), False)
        rows[~self.data.is_first] = bad
        cause = "the model gives no chance to {before} → {state} at that time"
        self.data.refuse(rows, cause, "Correct the row, or the law's window and fixed values.")


class PanelProblem(Problem):
    def __init__(self, template: Model, data: Observations, design: Design, mixed: bool) -> None:
        self.design = design
        self.method = "maximum likelihood on a panel" + ", with one jump at most" * design.one_jump
        data.check_states(list(design.meanings))
        firsts = data.rows["state"][data.is_first].unique()
        vague = [label for label in firsts if len(design.meanings[label]) > 1]
        if not mixed:
            data.refuse(
                data.is_first & data.rows["state"].isin(vague).to_numpy(),
                "the first state is not known",
                "Estimate the initial mix with `initial_mix`, or start at the first known state.",
            )
        meanings = {**design.meanings, MISSED: template.living_states}
        initial = [s for s in template.states if any(s in meanings[label] for label in firsts)]
        super().__init__(template, data, initial if mixed else ())

    def _pairs(self, template: Model) -> pd.DataFrame:
        return pairs_of(self.data)

    def parts(self, steps: int) -> list[Part]:
        rows, person = self.data.rows, self.data.person
        return [
            Visits(structure, self.design, rows[chosen], person[chosen], steps)
            for structure, chosen in self.by_sex(rows)
        ]

    def check_possible(self, parts: list[Part]) -> None:
        bad = np.full(len(self.data.rows), False)
        for part, (_, chosen) in zip(parts, self.by_sex(self.data.rows), strict=True):
            assert isinstance(part, Visits)
            part.predictions(self.start)
            bad[chosen] = part.impossible()
        how = "in one jump" if self.design.one_jump else "by any path"
        cause = f"the model cannot reach '{{state}}' from the rows before it {how}"
        self.data.refuse(bad, cause, "Correct the row, or add the transitions that it needs.")
