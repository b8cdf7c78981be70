"""Three unknowns for all the Makeham laws of a model, in place of three for each.

From "Calibration of Transition Intensities for a Multistate Model: Application to Long-Term Care",
equations 9 to 12.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError, check_number
from microsim.estimation.matrices.targets import Targets
from microsim.estimation.matrices.template import Template
from microsim.estimation.matrices.unknowns import Unknowns
from microsim.model.free import FREE, Free, check_parameter
from microsim.model.laws import Makeham

NAMES = ("gamma", "alpha", "beta")
_REACH = np.array([0.1, 0.1, 5.0])
"""The most that the search may move any law's γ, α and β from its baseline."""
_UNITS = np.array([0.01, 0.02, 0.5])


@dataclass(frozen=True)
class Perturbation:
    """mu_ij(x) = γ_ij + 10^(α_ij x + β_ij), where

        (γ_ij, α_ij, β_ij) = baseline + (p_12 − p_ij) / (p_12 − p_1d) · (gamma, alpha, beta)

    p is the annual matrix, 1 and 2 are the first two living states, and d is death. The baseline
    is `death` for a move into death and `living` for any other; the defaults are the paper's.
    Any of the three that is left out is searched for.
    """

    gamma: float = FREE
    alpha: float = FREE
    beta: float = FREE
    living: Sequence[float] = (0.0004, 0.06, -5.46)
    death: Sequence[float] = (0.0005, 0.038, -4.12)

    def __post_init__(self) -> None:
        for name in NAMES:
            check_parameter(getattr(self, name), name)
        for name in ("living", "death"):
            baseline = getattr(self, name)
            if len(baseline) != len(NAMES):
                raise InputError("a baseline has three numbers", "Give [γ, α, β].", key=(name,))
            for k, value in enumerate(baseline):
                check_number(value, name, k, above=-math.inf if k else 0)


class Perturbed(Unknowns):
    """The template's free parameters, as a perturbation sets them. Given ones stay as they are."""

    def __init__(self, template: Template, targets: Targets, perturbation: Perturbation) -> None:
        self.template, model = template, template.model
        self.weights = _weights(template, targets)
        self.baselines = np.where(
            model.is_living[model.targets, None], perturbation.living, perturbation.death
        )
        self.given = [getattr(perturbation, name) for name in NAMES]
        self.free = [k for k, value in enumerate(self.given) if isinstance(value, Free)]
        self.names = [NAMES[k] for k in self.free]
        self.units = _UNITS[self.free] / np.abs(self.weights).max()
        self.lower, self.upper = self._limits()[:, self.free] / self.units
        self._check_used()

    def laws(self, point: Floats) -> Floats:
        """γ, α and β of each transition."""
        tuning = np.array([0.0 if isinstance(value, Free) else value for value in self.given])
        tuning[self.free] = point * self.units
        return self.baselines + np.outer(self.weights, tuning)

    def values(self, point: Floats) -> Floats:
        return self._slot_values(self.laws(point))

    def _slot_values(self, laws: Floats) -> Floats:
        values = []
        for slot in self.template.slots:
            assert isinstance(slot.law, Makeham)
            gamma, alpha, beta = laws[slot.move]
            level = np.power(10.0, beta + alpha * slot.law.origin)
            found = {"constant": gamma, "level": level, "slope": alpha * math.log(10)}
            values.append(found[str(slot.key[0])])
        return np.array(values)

    def starts(self) -> list[Floats]:
        point = np.array([self.given[k].start or 0.0 for k in self.free]) / self.units
        for k in np.flatnonzero((point < self.lower) | (point > self.upper)).tolist():
            cause = "this start is outside the range that is searched"
            raise InputError(cause, "Leave it out.", key=("perturbation", self.names[k]))
        self._check_constants(point)
        if "alpha" not in self.names or self.given[1].start is not None:
            return [point]
        # A change of slope can be offset by one of level, and there may be a minimum each way.
        aside = np.array([name == "alpha" for name in self.names], dtype=float)
        return [point, point - aside, point + aside]

    def rows(self, point: Floats) -> list[tuple[str, str, str, float, int]]:
        found = zip(self.names, point * self.units, strict=True)
        return [("", "", name, float(value), k) for k, (name, value) in enumerate(found)]

    def _limits(self) -> Floats:
        """gamma also stops just before any law's constant would be negative."""
        limits = np.outer([-1, 1], _REACH / np.abs(self.weights).max())
        for slot in self.template.slots:
            if slot.key == ("constant",) and (weight := self.weights[slot.move]):
                edge = -self.baselines[slot.move, 0] / weight * (1 - 1e-12)
                side, tighter = (0, max) if weight > 0 else (1, min)
                limits[side, 0] = tighter(limits[side, 0], edge)
        return limits

    def _check_used(self) -> None:
        """One that is searched for to no effect is reported as not determined instead."""
        if not self.template.slots:
            cause = "every parameter of the model is given, so it has nothing to set"
            raise InputError(cause, "Leave them out, or remove it.", key=("perturbation",))
        unperturbed = self._slot_values(self.baselines)
        for name, given, tuning in zip(NAMES, self.given, np.diag(_UNITS), strict=True):
            perturbed = self._slot_values(self.baselines + np.outer(self.weights, tuning))
            if not isinstance(given, Free) and given != 0 and (perturbed == unperturbed).all():
                cause = "it changes no parameter that the model leaves out"
                raise InputError(cause, "Give 0, or leave one out.", key=("perturbation", name))

    def _check_constants(self, point: Floats) -> None:
        for slot, value in zip(self.template.slots, self.values(point), strict=True):
            if slot.key == ("constant",) and value < 0:
                move = self.template.model.transitions[slot.move]
                low, high = self._limits()[:, 0]
                raise InputError(
                    f"it gives {move.name} a negative constant, {value:.2g}",
                    f"Give from {low:.3g} to {high:.3g}, or leave it out.",
                    key=("perturbation", "gamma"),
                )


def _weights(template: Template, targets: Targets) -> Floats:
    """(p_12 − p_ij) / (p_12 − p_1d). With age bands, p is the mean over the years of age."""
    model = template.model
    for slot in template.slots:
        if not isinstance(slot.law, Makeham) or slot.free != FREE:
            raise InputError(
                "a perturbation sets Makeham parameters that are neither shared nor started",
                "Give this one a value, or calibrate without the perturbation.",
                key=("model", *slot.place),
            )
    living, matrix = np.flatnonzero(model.is_living), targets.annual.mean(axis=0)
    if len(living) < 2 or model.is_living.all():
        cause = "it needs two living states and a death"
        raise InputError(cause, "Calibrate without it.", key=("perturbation",))
    onset, death = matrix[living[0], living[1]], matrix[living[0], ~model.is_living].sum()
    weights = onset - matrix[model.sources, model.targets]
    if abs(onset - death) < 1e-9 or not weights.any():
        cause = "the probabilities of moving do not differ, so its weights are not defined"
        raise InputError(cause, "Calibrate without it.", key=("perturbation",))
    return weights / (onset - death)
