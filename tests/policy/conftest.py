import pytest
from support import SCENARIOS

import microsim as ms
from microsim.scenario import document
from microsim.scenario.parts.policies import build_apa


@pytest.fixture(scope="session")
def apa():
    return build_apa(document.read(SCENARIOS / "rules/apa.toml")["apa"])


@pytest.fixture
def policy(apa):
    """Constant rates: everyone enters GIR 4, and half of them go on to GIR 2."""
    rates = {("autonomous", "gir4"): 0.1, ("gir4", "gir2"): 0.2, ("gir4", "dead"): 0.2}
    rates |= {("autonomous", "dead"): 0.1, ("gir2", "dead"): 0.5}
    rates |= {("gir3", "dead"): 1.0, ("gir1", "dead"): 1.0}
    moves = [ms.Transition(*ends, ms.Constant(rate)) for ends, rate in rates.items()]
    model = ms.Model(["autonomous", "gir4", "gir3", "gir2", "gir1", "dead"], moves, max_age=200)
    people = ms.Population.cohort(60, "autonomous", count=1000)
    return ms.Policy("base", model, people, apa=apa, start=2026, years=12)
