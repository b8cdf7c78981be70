"""The first steps of loading any TOML file: a scenario, a portfolio, a fit or a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from microsim.errors import located
from microsim.report.about import About, Assumption
from microsim.scenario.document import Node
from microsim.scenario.inputs import Inputs
from microsim.scenario.schema import HeaderSpec, WordingSpec, parse

H = TypeVar("H", bound=HeaderSpec)


@dataclass(frozen=True)
class Opened(Generic[H]):
    """A merged document whose top-level keys are valid."""

    spec: H
    name: str
    wording: WordingSpec
    """Its `[report]`."""
    inputs: Inputs
    """So far, the files that it was merged from."""

    def about(self, assumptions: Sequence[Assumption] = ()) -> About:
        return About(
            title=self.spec.title or self.name,
            description=self.spec.description,
            assumptions=assumptions,
            **self.wording.given("references"),
        )


def open_spec(kind: type[H], content: Node, chain: Sequence[Path], purpose: str) -> Opened[H]:
    """Takes what `document.load` gives. The manifest lists the files under their `purpose`."""
    spec = parse(kind, content)
    inputs = Inputs(spec.data if isinstance(spec.data, str) else None)
    for path in chain:
        inputs.note(path, purpose)
    with located("report"):
        wording = parse(kind.wording, spec.report)
    return Opened(spec, spec.name or chain[0].stem, wording, inputs)
