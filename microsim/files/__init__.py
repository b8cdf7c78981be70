"""Reading users' tables, and writing outputs.

`tables` takes a file through these steps, each of which adds to its `notes`:

- `text`, `delimited` and `workbooks` give rows of cells;
- `extent` finds the table among them, `headers` names its columns, and `raw` joins the two;
- `totals` leaves out sums, `numbers` reads the cells, `wide` gives one value a row, and `units`
  scales the values.

Published formats have readers of their own. `writing` and `staging` are for outputs.
"""
