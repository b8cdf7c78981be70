"""What the two kinds of calibration file have in common, once they are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from microsim.errors import unannounced
from microsim.estimation.fit import Fit
from microsim.model.model import Model
from microsim.report.about import About, Assumption
from microsim.scenario.document import Node, blaming
from microsim.scenario.opening import Opened
from microsim.scenario.outputs import provenance


@dataclass(frozen=True)
class Calibration:
    opened: Opened[Any]
    document: Node
    model: Model
    """The template, or the start."""
    estimator: Callable[..., Fit]
    arguments: dict[str, Any]
    """Of the estimator, after the model."""
    assumptions: Sequence[Assumption]
    """One for each table of data."""
    write_report: Callable[[Path, Fit, About], None]

    @cached_property
    def about(self) -> About:
        about, inputs = self.opened.about(self.assumptions), self.opened.inputs
        caveats = [*about.caveats, *inputs.warnings]
        return replace(about, caveats=caveats, provenance=provenance(inputs))

    def run(self) -> Fit:
        """The model file travels alone, so it carries the credit of its data."""
        with blaming(self.document), unannounced():
            fit = self.estimator(self.model, **self.arguments)
        assert fit.model is not None
        credits = [f"{each.topic}: {each.credit}." for each in self.assumptions if each.credit]
        return replace(fit, model=replace(fit.model, credit=" ".join([fit.model.credit, *credits])))
