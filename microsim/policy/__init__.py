"""Public policy: the allowance's rules, the levers of a reform, its financing, and comparisons."""
