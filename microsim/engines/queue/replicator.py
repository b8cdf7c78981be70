"""One replication: draw the lives, play them out, then count and value them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from microsim.arrays import Floats, Records, sum_by
from microsim.engines import measures
from microsim.engines.measures import ByCohort, Sums
from microsim.engines.projection import Projection
from microsim.engines.queue.cautions import cautions
from microsim.engines.queue.costs import conditional_flows, paid_paths
from microsim.engines.queue.lives import Lives, Samplers
from microsim.engines.queue.log import admitted_after
from microsim.engines.queue.paths import cut, mend
from microsim.engines.queue.places import Capacity
from microsim.engines.queue.pooling import DISTRIBUTION, Replication, Sample, ready_to_average
from microsim.engines.queue.services import ByPlace, lay_out_services
from microsim.engines.queue.sizes import default_replications, weight_of
from microsim.engines.queue.system import Processes, System
from microsim.engines.queue.tables import Tables, records_table
from microsim.engines.result import Estimate, Result
from microsim.engines.tabulate import tabulate
from microsim.engines.thinning.histogram import QUANTILES
from microsim.engines.thinning.histories import history
from microsim.engines.thinning.path_totals import PathTotals
from microsim.engines.thinning.sampler import Paths


class Replicator:
    """Call it with a seed for the Result of one replication, or `draw` several to pool them.

    It checks the capacity when it is made, and can be pickled. `lives` is for each replication.
    `by_place` is by state or setting, then by the name of a cash flow.
    """

    def __init__(
        self,
        projection: Projection,
        capacity: Capacity | None = None,
        lives: int | None = None,
        processes: Processes | None = None,
        by_place: Mapping[str, Mapping[str, ByPlace]] | None = None,
    ) -> None:
        self.processes = processes or Processes()
        self.services = [
            replace(service, by_place=(by_place or {}).get(service.name, {}))
            for service in lay_out_services(projection, capacity or {})
        ]
        self.weight, notes = weight_of(projection, self.services, lives)
        self.default_replications = default_replications(projection, self.weight, lives)
        used = [s.rules.by for s in self.services if s.rules.regions and not s.rules.region_shares]
        projection = projection.using(projection.people.columns if self.processes.exist else used)
        notes += cautions(projection, self.services, self.weight)
        self.projection = projection.warn(*(n for n in notes if n not in projection.warnings))
        self.samplers = Samplers(self.projection)

    def __call__(self, seed: int, histories: bool = False) -> Result:
        return ready_to_average([self.draw(seed, histories)])[0]

    def draw(self, seed: int, histories: bool = False) -> Replication:
        lives = Lives(self.samplers, self.weight, seed)
        system = System(lives, self.services, self.processes).run()
        paths, log = mend(lives.paths, system.diverted, system.living), system.log()
        maker = Tables(system, paths, log, self._at_target(lives, log))
        tables = maker.make()
        if self.processes.exist:
            tables["records"] = records_table(system)
        result, values = self._tabulate(lives, paths, log)
        result = replace(result, tables=tables)
        if histories:
            ids = np.arange(len(lives)) + 1
            result = replace(
                result, histories=history(self.projection, paths, ids, lives.row, self.weight)
            )
        for flow, column in zip(self.projection.payments, values.T, strict=True):
            maker.samples[DISTRIBUTION, flow.name] = Sample.of(column)
        return Replication(result, maker.samples, maker.demands)

    def _at_target(self, lives: Lives, log: Records) -> Records | None:
        """The log of the same lives if each were admitted just as its wait reached the target."""
        if all(service.rules.target is None for service in self.services):
            return None
        linked = any(each.state is not None or each.replaced_by for each in self.services)
        if not linked and not self.processes.exist:
            return admitted_after(log, np.array([s.rules.target or 0.0 for s in self.services]))
        services = [service.at_target() for service in self.services]
        return System(lives, services, self.processes).run().log()

    def _tabulate(self, lives: Lives, paths: Paths, log: Records) -> tuple[Result, Floats]:
        """With each life's present values, whose deviation and quantiles are left blank."""
        projection, adder = self.projection, PathTotals(self.projection)
        layout, cohorts = adder.layout, len(projection.cohorts)
        totals, by_cohort = layout.zeros(), layout.by_cohort(cohorts)
        values = np.zeros((len(lives), layout.cashflows))
        for cohort in np.flatnonzero(np.diff(lives.bounds)):
            first, stop = lives.bounds[cohort : cohort + 2]
            sums, values[first:stop] = adder.tally(cut(paths, first, stop), self.weight)
            totals.add(sums)
            by_cohort.add(int(cohort), sums)
        self._revalue(lives, paths, log, totals, by_cohort, values)
        blank = dict.fromkeys(["deviation", *QUANTILES], Estimate(np.nan, 0.0))
        result = tabulate(
            projection,
            totals,
            layout.zeros(),
            (by_cohort, layout.by_cohort(cohorts)),
            [blank] * layout.cashflows,
            engine="queue",
            lives=len(lives),
        )
        return result, values

    def _revalue(
        self,
        lives: Lives,
        paths: Paths,
        log: Records,
        totals: Sums,
        by_cohort: ByCohort,
        values: Floats,
    ) -> None:
        """Write over the cash flows that depend on having a place."""
        projection, conditional = self.projection, conditional_flows(self.services)
        flows = projection.payments
        chosen = [k for k, flow in enumerate(flows) if flow.name in conditional]
        if not chosen:
            return
        masked = paid_paths([flows[k] for k in chosen], self.services, paths, log)
        for k, parts in zip(chosen, masked, strict=True):
            found = [PathTotals(projection, [f]).value(paid, self.weight) for f, paid in parts]
            cash, own = (np.sum(arrays, axis=0) for arrays in zip(*found, strict=True))
            totals.cash[:, k], values[:, k] = cash[:, 0], own[:, 0]
            column = measures.FIRST_STATE + len(projection.model.states) + k
            sums = self.weight * sum_by(lives.cohort, values[:, k], len(by_cohort.person))
            by_cohort.person[:, column], totals.person[column] = sums, sums.sum()
