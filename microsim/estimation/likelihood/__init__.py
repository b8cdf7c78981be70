"""Maximum likelihood on exact histories and on panels.

`fitting` poses a problem, has it searched, and makes the `estimates` a Fit. On the way:

- `templates`, `parameters`, `starts`: the free parameters as a vector θ, and its first value;
- `structure`, `terms`: each term of a hazard as a function of θ, read over the data;
- `exact`; `panel`, `design`, `forward`: log L under each scheme, as the parts of an `objective`;
- `search`, `mixtures`, `profiles`: the maximum, and the curvature around it;
- `goodness_of_fit`, `stability`: checks of the result.
"""

from microsim.estimation.likelihood.fitting import fit

__all__ = ["fit"]
