"""The SPICE netlist of a tile and its wires, for ngspice."""

from torch import Tensor

from hwtrain.crossbar.ops.wires.dispatch import Wires


def netlist(title: str, g_s: Tensor, wires: Wires, rows_v: Tensor, iv_scale_v: float | None = None) -> str:
    """Return the netlist of a tile at these row voltages. It prints each column's current, as i(vs0) and so on."""
    rows, columns = g_s.shape

    # A wire without resistance is one node.
    def on_row(row: int, column: int) -> str:
        column = column if wires.r_row_ohm else 0
        return f"r{row}_{column}" if column or wires.r_source_ohm else f"d{row}"

    def on_column(row: int, column: int) -> str:
        row = row if wires.r_column_ohm else rows - 1
        return f"c{row}_{column}" if row < rows - 1 or wires.r_sense_ohm else f"s{column}"

    resistors = [(f"d{row}", f"d{row}", on_row(row, 0), wires.r_source_ohm) for row in range(rows)]
    resistors += [(f"s{k}", on_column(rows - 1, k), f"s{k}", wires.r_sense_ohm) for k in range(columns)]
    sources = []
    for row, cells_s in enumerate(g_s.tolist()):
        for column, cell_s in enumerate(cells_s):
            position, left, top = f"{row}_{column}", on_row(row, column), on_column(row, column)
            if cell_s > 0 and iv_scale_v is None:
                resistors.append((f"m{position}", left, top, 1 / cell_s))
            elif cell_s > 0 and iv_scale_v:
                law = f"{cell_s * iv_scale_v:.10e}*sinh(V({left},{top})/{iv_scale_v:.10e})"
                sources.append(f"Bm{position} {left} {top} I={law}")
            resistors.append((f"r{position}", left, on_row(row, min(column + 1, columns - 1)), wires.r_row_ohm))
            resistors.append((f"c{position}", top, on_column(min(row + 1, rows - 1), column), wires.r_column_ohm))
    lines = [
        f"* {title}: Vd drives the rows, Vs senses the columns, and {'Bm' if sources else 'Rm'} are the cells",
        *(f"Vd{row} d{row} 0 {volts:.12g}" for row, volts in enumerate(rows_v.tolist())),
        *(f"Vs{column} s{column} 0 0" for column in range(columns)),
        *(f"R{name} {one} {other} {ohm:.12g}" for name, one, other, ohm in resistors if one != other),
        *sources,
        *([".options reltol=1e-9 vntol=1e-12 abstol=1e-15"] if sources else []),
        *(".control", "set numdgt=12", "op", *(f"print i(Vs{column})" for column in range(columns))),
        *("quit", ".endc", ".end"),
    ]
    return "\n".join(lines) + "\n"
