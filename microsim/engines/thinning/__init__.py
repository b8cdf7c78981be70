"""The simulation engine: independent lives, drawn by thinning, in compiled code.

`simulate` cuts the lives into blocks, and `block.run_block` takes each through three steps:

1. Draw. `encoding` lays the model out as `rules`. A `batch` of lives then goes from state to state,
   by `intensities` or by `sojourns`.
2. Count and value the spells as they come: `tally`, and `valuation` under the `cash_rules`.
3. Add them to the `totals`, with their variances, and to the `histogram` of present values.

For callers that work on the paths themselves, `sampler` does the first step alone, and
`path_totals` the rest.
"""
