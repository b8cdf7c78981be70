"""A sweep: variants that each change one key of the baseline."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from microsim.policy.comparison import Comparison


class Setting(NamedTuple):
    key: str
    value: str

    @property
    def name(self) -> str:
        return f"{self.key} = {self.value}"


def sweep_table(comparison: Comparison, settings: Mapping[str, Setting]) -> pd.DataFrame:
    """The totals of the variants named in `settings`, under their `key` and `value`."""
    rows = comparison.totals[comparison.totals["scenario"].isin(settings)]
    labels = pd.DataFrame([settings[name] for name in rows["scenario"]], index=rows.index)
    return labels.join(rows.drop(columns="scenario")).reset_index(drop=True)
