"""A Portfolio: policies and their contracts."""

import copy
from collections.abc import Sequence

import numpy as np

from microsim.actuarial.contract import Contract
from microsim.actuarial.portfolio_rows import first_rows, named_table, read_policies
from microsim.arrays import Flags, Ints
from microsim.errors import InputError, located
from microsim.population.records import Rows


class Portfolio:
    """One row for each policy or model point, as it stands on 1 January of `start`.

    A row has an exact `age` or a date of `birth`, and a `state`. As its contract and the model
    require, it has a `product`, a `sex`, an `issue_date` or years `in_force`, a `state_date` or the
    `duration` in the state, a `claim_date` or `claim_duration`, and a yearly `premium`. It may have
    an `id`, a `benefit` and a `count` (both 1 by default), `paid_up`, `claimed` if its sums due
    once have been paid, the annuity already `paid`, a `fixed_level` that multiplies its fixed sums,
    and covariates or labels of any other name.
    Rows with the same label in `insured` are on one life, and are simulated as such.
    """

    def __init__(
        self, policies: Rows, contracts: Contract | Sequence[Contract], *, start: int = 0
    ) -> None:
        listed = [contracts] if isinstance(contracts, Contract) else list(contracts)
        self.contracts = {contract.name: contract for contract in listed}
        if not listed or len(self.contracts) < len(listed):
            cause = "two products have the same name" if listed else "there is no product"
            raise InputError(cause, "Give each product once.", key=("products",))
        self.start = start
        with located("portfolio"):
            table = named_table(policies)
            self.policies = read_policies(table, self.contracts, start)
        self.has_counts = "count" in table

    def __len__(self) -> int:
        return len(self.policies)

    def __repr__(self) -> str:
        return f"Portfolio({len(self):,} rows; {', '.join(self.contracts)})"

    @property
    def insured(self) -> Ints:
        """For each row, the position of the first one on the same life."""
        return first_rows(self.policies)

    def subset(self, chosen: Flags | Ints) -> "Portfolio":
        """The rows at these positions, or where a mask is true."""
        part = copy.copy(self)
        part.policies = self.policies.iloc[np.asarray(chosen)]
        return part
