"""The manual's worked example, against the illness-death likelihood by quadrature."""

import re

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from support import ROOT


def direct_log_likelihood(model, cohort):
    onset, dying_well, dying_ill = (move.hazard for move in model.transitions)

    def staying(laws, low, high):
        doses = [h.level / h.slope * (np.exp(h.slope * high) - np.exp(h.slope * low)) for h in laws]
        return np.exp(-sum(doses))

    entry, well, ill, end = (cohort[name].to_numpy() for name in "elrt")
    died, seen_ill = cohort["death"].to_numpy(), cohort["dementia"].to_numpy() == 1
    latest, (nodes, weights) = np.where(seen_ill, ill, end), leggauss(30)
    at = well + (latest - well) * (nodes[:, None] + 1) / 2
    paths = (
        staying([onset, dying_well], entry, at) * onset.hazard(at) * staying([dying_ill], at, end)
    )
    through = weights @ paths * (latest - well) / 2 * dying_ill.hazard(end) ** died
    never = staying([onset, dying_well], entry, end) * dying_well.hazard(end) ** died
    return np.log(through + never * ~seen_ill).sum()


def test_the_worked_example(individual_data, monkeypatch):
    page = (ROOT / "docs/fitting.md").read_text(encoding="utf-8")
    code, found = re.search(r"```python\n(.*?)```", page, re.S)[1], {}
    monkeypatch.chdir(individual_data)
    exec(code.replace("draws=200", "draws=3"), found)
    fit = found["fit"]
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(
        direct_log_likelihood(fit.model, found["cohort"].round(3)), abs=1e-3
    )
    for value in found["expectancies"](fit.model)[:3]:
        assert f"| {value:.2f} |" in page
