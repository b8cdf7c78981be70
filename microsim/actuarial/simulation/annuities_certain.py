"""Annuities certain, in closed form: the value of a stream of payments up to any time."""

import numpy as np

from microsim.arrays import Floats, Ints
from microsim.model.clocks import INSTANT


class Stream:
    """Pays `levels[y]` during year y: continuously, or on `frequency` dates.

    The first date of each year is `phases` into it, one phase for each payer. In `arrears`, the
    dates close their periods instead, and a payment at t counts as made by t.
    """

    def __init__(
        self,
        levels: Floats,
        forces: Floats,
        frequency: int = 0,
        *,
        arrears: bool = False,
        phases: Floats | None = None,
    ) -> None:
        self.frequency, self.arrears = frequency, arrears and frequency > 0
        self.forces = np.where(np.abs(forces) < 1e-14, 1e-14, forces)
        self.phases = np.full(1, self.arrears / max(frequency, 1)) if phases is None else phases
        per_unit = self.forces if not frequency else -frequency * np.expm1(-self.forces / frequency)
        delays = np.cumsum(forces) - forces + self.phases[:, None] * forces
        self.perpetuities = levels * np.exp(-delays) / per_unit
        """By payer and year: the value of paying on for ever, at that year's level and force."""
        yearly = self.perpetuities * -np.expm1(-self.forces)
        self.earlier = np.cumsum(yearly, axis=1) - yearly

    def until(self, t: Floats, payers: Ints | int = 0) -> Floats:
        """The earlier years, plus perpetuity × (1 − exp(−δu)), where u is paid for in the last."""
        year = np.minimum(t.astype(np.int64), len(self.forces) - 1)
        part = t - year
        if self.arrears:
            part = np.floor((part + INSTANT) * self.frequency) / self.frequency
        elif self.frequency:
            part = np.ceil((part - self.phases[payers] - INSTANT) * self.frequency) / self.frequency
        cell = payers * len(self.forces) + year
        return self.earlier.take(cell) - self.perpetuities.take(cell) * np.expm1(
            -self.forces[year] * part
        )

    def between(self, opens: Floats, closes: Floats, payers: Ints | int = 0) -> Floats:
        """0 for an empty span."""
        return self.until(closes, payers) - self.until(np.minimum(opens, closes), payers)
