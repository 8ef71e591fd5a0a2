"""The matrix products of a pass, in tiles that stay in the registers."""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir

from .language import INDEX, SINGLE, Function, Module, Value

# With two vectors to a row, the sums fill 12 of AVX2's 16 registers.
_ROWS = 6


def write_product(module: Module, name: str, out: ir.Type) -> Function:
    """Write ``result = left @ right``, or ``+=`` if the result's type is wider.

    ``left`` has any strides; ``right`` and ``result`` have rows of ``width``
    entries, which is a multiple of the lanes, and ``pitch`` apart.
    """
    kinds = [SINGLE, INDEX, INDEX, INDEX, INDEX, SINGLE, INDEX, INDEX, out]
    code = Function(module, name, kinds)
    left, n_rows, row_stride, depth, stride, right, width, pitch, result = (
        code.arguments
    )

    def write_tile(first: Value, column: Value, lanes: int) -> None:
        # Past the last row, that row is computed again and not stored.
        rows = [first + each for each in range(_ROWS)]
        starts = [left + row.at_most(n_rows - 1) * row_stride for row in rows]

        def add_terms(inner: Value, *sums: Value) -> Sequence[Value]:
            vector = (right + column + inner * pitch).load(lanes)
            step = inner * stride
            return [
                (start + step).spread(lanes).fma(vector, total)
                for start, total in zip(starts, sums, strict=True)
            ]

        if out is not SINGLE:  # wide sums have left the cache since the last tile
            for row in rows:
                for offset in range(0, lanes, 8):
                    (result + (row * pitch + column + offset)).prefetch()
        sums = code.loop(depth, 1, add_terms, [code.vector(0, lanes)] * _ROWS)
        for row, total in zip(rows, sums, strict=True):
            with code.only_if(row < n_rows):
                place = result + (row * pitch + column)
                (place.store if out is SINGLE else place.accumulate)(total)

    def write_panel(column: Value, lanes: int) -> None:
        code.loop(n_rows, _ROWS, lambda row: write_tile(row, column, lanes))

    code.across(width, (2 * module.lanes, module.lanes), write_panel)
    return code.finish()
