"""The sampling covariance of a fitted model's parameters, which travels with the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of the `parameters`, or of their logarithms where `logarithm` is true.

    Each is named `FROM → TO: NAME`. One that the data did not identify is left out.
    `warnings` say why draws from it may mislead, and are repeated by whatever draws from it.
    """

    parameters: Sequence[str]
    logarithm: Sequence[bool]
    matrix: Floats
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        given = self.warnings
        object.__setattr__(self, "warnings", (given,) if isinstance(given, str) else tuple(given))
        size = len(self.parameters)
        if [len(row) for row in self.matrix] != [size] * size or len(self.logarithm) != size:
            cause = f"the covariance does not have one row and column for each of {size} parameters"
            raise InputError(cause, "Restore it from the fit, or remove it.")
        matrix = np.array(self.matrix, dtype=float).reshape(size, size)
        if not np.isfinite(matrix).all() or (np.diag(matrix) < 0).any():
            cause = "the covariance has a negative variance, or a number that is not finite"
            raise InputError(cause, "Restore it from the fit, or remove it.")
        object.__setattr__(self, "matrix", matrix)
