"""What a report says about its subject, beyond its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Assumption(NamedTuple):
    topic: str
    text: str
    credit: str
    """Its source; empty if the scenario gives none."""


class Reference(NamedTuple):
    """Published counts of dependent people, to set beside the projected total."""

    label: str
    counts: Mapping[int, float]
    """By year, on 1 January."""
    credit: str


@dataclass(frozen=True, kw_only=True)
class About:
    title: str
    description: str = ""
    caveats: Sequence[str] = ()
    """What the scenario's author wants read before any figure."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """How to show states and cash flows, where their names will not do."""
    currency: str = ""
    assumptions: Sequence[Assumption] = ()
    """On the population, cash flows, interest and run. The model speaks for itself."""
    references: Sequence[Reference] = ()
    provenance: Mapping[str, str] = field(default_factory=dict)
    """Version, seed, input files: what is needed to find this run again."""

    def label(self, name: str) -> str:
        return self.labels.get(name, name)
