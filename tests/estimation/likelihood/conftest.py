import numpy as np
import pandas as pd
import pytest
from histories import AGED, PANEL, TEMPLATE, TRUTH

import microsim as ms


def observed(**design):
    """3,000 people under TRUTH. Their sex and region have no effect."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.uniform(60, 95, 3000), "z": rng.normal(size=3000)})
    people["state"] = rng.choice(["a", "b"], 3000, p=[0.8, 0.2])
    found = ms.observe(TRUTH, ms.Population(people), **design)
    return found.assign(
        sex=np.where(found["id"] % 2, "M", "F"), region=np.array(list("nse"))[found["id"] % 3]
    )


@pytest.fixture(scope="session")
def visits():
    return observed(window=(0, 12), visits=[0, 3, 6, 10], missed=0.2, seed=1)


@pytest.fixture(scope="session")
def histories():
    return observed(window=(1, 12), seed=2)


@pytest.fixture(scope="session")
def panel_fit(visits):
    return ms.fit(TEMPLATE, visits, **PANEL)


@pytest.fixture(scope="session")
def exact_fit(histories):
    return ms.fit(TEMPLATE, histories, scheme="exact", **AGED)
