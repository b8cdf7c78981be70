"""The queue engine against the exact solver, on what the solver can answer."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtr

from microsim.engines.agreement import Check, agreement, cross_check, has_many_records
from microsim.engines.exact.solve import solve_projection
from microsim.engines.parallel import Progress, Workers
from microsim.engines.queue.costs import conditional_flows
from microsim.engines.queue.places import Places
from microsim.engines.queue.replicator import Replicator
from microsim.engines.queue.simulate import run_replications
from microsim.engines.result import Result

CHECK_LIVES, CHECK_REPLICATIONS = 10_000, 20


def check_queue(
    replicator: Replicator,
    result: Result,
    seed: int,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Check:
    """A setting changes no state, so the run itself is compared, unless people wait for a state."""
    projection, services = replicator.projection, replicator.services
    left_out = conditional_flows(services) | {f.name for f in projection.payments if f.excesses}
    flows = [flow for flow in projection.payments if flow.name not in left_out]
    projection = replace(projection, payments=flows)
    if has_many_records(projection):
        found = cross_check(projection, replace(result, lives=0), seed, workers, progress)
        return found._replace(scope=f"Waiting has no part in this check. {found.scope}")
    scope = "This run itself is compared"
    if any(each.holds_up_moves for each in services) or result.lives < CHECK_LIVES:
        scope = "The queue engine ran again with nobody waiting, as the solver knows no queue"
        lifted = {each.name: Places() for each in services if each.state is not None}
        again = Replicator(projection, lifted, CHECK_LIVES)
        result = run_replications(again, CHECK_REPLICATIONS, seed, workers)
    exact = solve_projection(projection, workers, progress)
    values = {flow.name: result.present_value[flow.name] for flow in flows}
    table = agreement(replace(result, present_value=values), exact)
    # Errors from a few replications are themselves uncertain: Student's gap becomes a normal one.
    tail = stdtr(result.replications - 1, -table["z"].abs())
    table["z"] = np.sign(table["z"]) * -ndtri(np.maximum(tail, 1e-300))
    scope += f": {result.replications} replications, with {result.lives:,} lives in all."
    if left_out:
        scope += f" The solver cannot value {', '.join(sorted(left_out))}."
    return Check(table, scope)
