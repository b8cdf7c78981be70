"""Reading the tables of the queue engine."""

import microsim as ms


def rows(result, measure, table="occupancy", **labels):
    found = result.tables[table]
    for column, label in {"measure": measure, "region": "all", **labels}.items():
        if column in found:
            found = found[found[column] == label]
    return found.reset_index(drop=True)


def at(result, measure, time, table="occupancy", **labels):
    return ms.Estimate(*_one(rows(result, measure, table, time=time, **labels)))


def overall(result, measure, **labels):
    table = "waits_by_state" if "state" in labels else "waits_overall"
    return ms.Estimate(*_one(rows(result, measure, table, **labels)))


def _one(table):
    (row,) = table[["value", "se"]].to_numpy()
    return row
