"""How results show themselves in a notebook: a title, their warnings, and their main tables."""

from collections.abc import Iterable
from html import escape

import pandas as pd

MOST_ROWS = 40


def card(title: str, *tables: pd.DataFrame, warnings: Iterable[str] = ()) -> str:
    """For `_repr_html_`. The classes keep a notebook from typesetting a name such as `$x$`."""
    parts = [
        f"<p><b>{escape(title)}</b></p>",
        *(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings),
        *map(_table, tables),
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: pd.DataFrame) -> str:
    """Row numbers say nothing, so only an index of labels is shown."""
    labelled = not isinstance(table.index, pd.RangeIndex) or table.index.name is not None
    return table.to_html(
        index=labelled, max_rows=MOST_ROWS, border=0, na_rep="", float_format=_short
    )


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.5g}"
