"""Whether an annual matrix has a generator: constant intensities Q such that exp(Q) = P."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm, logm

from microsim.arrays import Floats
from microsim.estimation.matrices.targets import Targets
from microsim.model.model import Model

NOISE = 1e-9


class Embedding(NamedTuple):
    generator: str
    """"yes", "no", or "unknown" if a logarithm other than the principal one might be one."""
    reason: str
    lowest_rate: float = np.nan
    """The least off-diagonal entry of log P, a year."""
    distance: float = np.nan
    """max |exp(Q⁺) − P|, where Q⁺ is log P with its negative rates set to 0."""


def check_generators(targets: Targets, model: Model) -> pd.DataFrame:
    table = pd.DataFrame([_embed(matrix, model) for matrix in targets.matrices])
    table.insert(0, "band", list(targets.bands))
    return table


def logarithm(matrix: Floats) -> Floats | None:
    """The principal logarithm, if it is real."""
    return None if len(_obstacles(matrix)) else np.real(logm(matrix))


def _obstacles(matrix: Floats) -> Floats:
    """The eigenvalues that are zero or negative, lowest first."""
    roots = np.linalg.eigvals(matrix)
    return np.sort(roots.real[(np.abs(roots.imag) < NOISE) & (roots.real < NOISE)])


def _embed(matrix: Floats, model: Model) -> Embedding:
    log = logarithm(matrix)
    if log is None:
        return _without_logarithm(matrix)
    moves = ~np.eye(len(matrix), dtype=bool) & np.isin(range(len(matrix)), model.sources)[:, None]
    rates = np.where(moves, log, np.inf)
    source, target = divmod(int(rates.argmin()), len(matrix))
    lowest = float(rates.min())
    if lowest > -NOISE:
        return Embedding("yes", "its logarithm has no negative rate", max(lowest, 0.0), 0.0)
    kept = np.where(moves, np.maximum(log, 0), 0)
    distance = float(np.abs(expm(kept - np.diag(kept.sum(axis=1))) - matrix).max())
    reason = (
        f"its logarithm needs a rate of {lowest:.2g} a year for "
        f"{model.states[source]} → {model.states[target]}"
    )
    if (others := int((rates < -NOISE).sum()) - 1) > 0:
        reason += f", and {others} more below 0"
    return Embedding("unknown" if _has_branches(matrix) else "no", reason, lowest, distance)


def _without_logarithm(matrix: Floats) -> Embedding:
    """A real logarithm needs a regular matrix whose negative eigenvalues come in equal pairs."""
    roots = _obstacles(matrix)
    if roots[-1] > -NOISE:
        return Embedding("no", "it has an eigenvalue of 0, so it has no logarithm")
    paired = len(roots) % 2 == 0 and np.allclose(roots[::2], roots[1::2])
    verdict = "unknown" if paired and _has_branches(matrix) else "no"
    return Embedding(verdict, f"it has a negative eigenvalue, {roots[0]:.2g}")


def _has_branches(matrix: Floats) -> bool:
    """Whether another logarithm might be a generator.

    It needs complex or repeated eigenvalues. And by Gershgorin's theorem those of a generator
    have |Im λ| ≤ −trace Q = −log det P, while another branch has |Im λ| ≥ 2π − |arg|.
    """
    roots = np.linalg.eigvals(matrix)
    roots = roots[np.abs(roots - 1) > NOISE]
    repeated = (np.abs(roots[:, None] - roots) < 1e-7).sum(axis=1) > 1
    turning = roots[repeated | (np.abs(roots.imag) > NOISE)]
    return bool((2 * np.pi - np.abs(np.angle(turning)) <= -np.log(np.abs(roots)).sum()).any())
