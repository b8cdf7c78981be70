"""A synthetic portfolio, for examples and benchmarks. It describes no real insurer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

LEVELS = {"gir4": 0.40, "gir3": 0.24, "gir2": 0.27, "gir1": 0.09}
PRODUCTS = {"total_and_partial": (0.7, 0.53), "total_only": (0.3, 0.38)}
"""Each product's share of the policies, and its yearly premium at 60 for 1 a month."""


def synthetic_policies(
    size: int,
    seed: int = 0,
    start: int = 2026,
    products: Mapping[str, tuple[float, float]] = PRODUCTS,
) -> pd.DataFrame:
    """Policies bought at ages 40 to 75 over the last 25 years, as of 1 January of `start`.

    Dependency rises with age. Premiums follow a made-up tariff, the same for both sexes.
    """
    random, today = np.random.default_rng(seed), pd.Timestamp(start, 1, 1)

    def ago(years: np.ndarray) -> pd.Series:
        return pd.Series(today - pd.to_timedelta(np.ceil(years * 365.25), unit="D"))

    entry, in_force = random.triangular(40.1, 62, 75, size), random.uniform(0, 25, size)
    age = entry + in_force
    shares, tariffs = np.array(list(products.values())).T
    product = random.choice(len(products), size, p=shares)
    dependent = (random.random(size) < 0.6 / (1 + np.exp((90 - age) / 6.5))) & (in_force > 3.1)
    states = np.where(
        dependent, random.choice(list(LEVELS), size, p=list(LEVELS.values())), "autonomous"
    )
    spell = np.minimum(2.2 * random.weibull(1.2, size), np.minimum(in_force - 3, 9))
    earlier = (
        random.exponential(2, size)
        * (random.random(size) < 0.5)
        * np.isin(states, ["gir2", "gir1"])
    )
    benefit = random.choice(
        [500, 750, 1000, 1250, 1500, 2000], size, p=[0.2, 0.2, 0.3, 0.1, 0.15, 0.05]
    )
    return pd.DataFrame(
        {
            "id": [f"P{number:06d}" for number in range(1, size + 1)],
            "product": np.array(list(products))[product],
            "sex": random.choice(["female", "male"], size, p=[0.58, 0.42]),
            "birth": ago(age),
            "issue_date": ago(in_force),
            "state": states,
            "state_date": ago(spell).where(dependent),
            "claim_date": ago(np.minimum(spell + earlier, in_force - 3)).where(
                dependent & (states != "gir4")
            ),
            "benefit": benefit,
            "premium": np.round(benefit * tariffs[product] * np.exp(0.04 * (entry - 60)), 2),
            "channel": random.choice(["bank", "broker", "direct"], size, p=[0.5, 0.3, 0.2]),
        }
    )
