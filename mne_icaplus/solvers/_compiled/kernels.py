"""The compiled pass: sources, scores and their products, one cached tile at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import log as _log

from llvmlite import ir

from .language import BITS, DOUBLE, INDEX, SINGLE, Function, Module, Pointer, Value

_LN2 = _log(2)
# Adding this rounds a float32 to a whole number, and leaves it in the last bits.
_ROUNDER = 1.5 * 2**23
# Least squares for 2**x at Chebyshev's points in [-1/2, 1/2]; the error is 5e-9.
_POWER_OF_TWO = (
    1,
    0.693147188,
    0.240226509,
    0.055503571,
    0.009618057,
    0.001339087,
    0.000154614,
)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total.fma(x, coefficient)
    return total


def magnitude(x: Value) -> Value:
    """Return |x|."""
    return (x.view(BITS) & 0x7FFFFFFF).view(SINGLE)


def with_sign(size: Value, x: Value) -> Value:
    """Give a positive number the sign of ``x``."""
    return (size.view(BITS) | (x.view(BITS) & 0x80000000)).view(SINGLE)


def exp_minus_2x(x: Value) -> Value:
    """Return exp(-2x) for x >= 0, to within float32's rounding of 1."""
    x = x.at_most(20)
    whole = x.fma(-2 / _LN2, _ROUNDER)
    power = _polynomial(x.fma(-2 / _LN2, _ROUNDER - whole), _POWER_OF_TWO)
    return (power.view(BITS) + (whole.view(BITS) << 23)).view(SINGLE)


def frexp(x: Value) -> tuple[Value, Value]:
    """Return the mantissa, in [1, 2), and the exponent of a positive number."""
    bits = x.view(BITS)
    return ((bits & 0x7FFFFF) | 0x3F800000).view(SINGLE), (bits >> 23) - 127


def logarithm(mantissa: Value, exponent: Value) -> Value:
    """Return the logarithm of what ``split`` gave, in float64, to within 2e-7."""
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / odd for odd in range(1, 13, 2)])
    return exponent.widened() * _LN2 + (ratio * series).widened()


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


@dataclass(frozen=True)
class _Panel:
    """One vector's worth of components, down the rows of a tile."""

    code: Function
    lanes: int
    n_rows: Value
    pitch: Value  # from one row to the next
    n_terms: Value
    curvature: Value  # whether the derivatives are wanted
    sources: Pointer
    scores: Pointer  # multiplied with the sources
    derivatives: Pointer  # multiplied with the sources' squares, for the curvature
    sums: Pointer  # rows, ``pitch`` apart
    terms: Pointer  # three such rows for each term

    def down(
        self, body: Callable[..., Sequence[Value] | None], *carried: Value
    ) -> Sequence[Value]:
        """Loop over the rows, giving ``body`` the offset of each."""
        return self.code.loop(
            self.n_rows, 1, lambda row, *held: body(row * self.pitch, *held), carried
        )

    def each_term(self, body: Callable[..., None]) -> None:
        """Loop over the terms, giving each one's index, centre, squared width and weight."""

        def term(index: Value) -> None:
            rows = (self.terms + self.pitch * (index * 3 + each) for each in range(3))
            body(index, *(row.load(self.lanes) for row in rows))

        self.code.loop(self.n_terms, 1, term)

    def total(self, row: Value | int) -> Pointer:
        """Return this strip's place in a row of the sums."""
        return self.sums + self.pitch * row


def _tanh_scores(panel: _Panel) -> None:
    """Sum log(2 cosh y) = |y| + log(1 + exp(-2|y|)), and the squares of tanh y."""

    def row(at: Value, sizes: Value, factors: Value, squares: Value) -> list[Value]:
        source = (panel.sources + at).load(panel.lanes)
        size = magnitude(source)
        small = exp_minus_2x(size)
        factor = small + 1
        tangent = (1 - small) / factor
        square = tangent * tangent
        (panel.scores + at).store(with_sign(tangent, source))
        (panel.derivatives + at).store(square)
        return [sizes + size, factors * factor, squares + square]

    zero, one = (panel.code.vector(each, panel.lanes) for each in (0, 1))
    sizes, factors, squares = panel.down(row, zero, one, zero)
    panel.total(0).accumulate(sizes.widened() + logarithm(*frexp(factors)))
    panel.total(1).accumulate(squares)


def _features(panel: _Panel) -> None:
    """Sum log(w² + (y - c)²) for each term."""

    def term(index: Value, centre: Value, floor: Value, _: Value) -> None:
        def row(at: Value, mantissas: Value, exponents: Value) -> list[Value]:
            offset = (panel.sources + at).load(panel.lanes) - centre
            mantissa, exponent = frexp(offset.fma(offset, floor))
            return [mantissas * mantissa, exponents + exponent]

        one, zero = (
            panel.code.vector(1, panel.lanes),
            panel.code.vector(0, panel.lanes, BITS),
        )
        mantissas, exponents = panel.down(row, one, zero)
        mantissa, exponent = frexp(mantissas)
        panel.total(index).accumulate(logarithm(mantissa, exponents + exponent))

    panel.each_term(term)


def _learnt_scores(panel: _Panel) -> None:
    """Add up weight (y - c) / (w² + (y - c)²), and its derivative, over the terms."""

    def fill(out: Pointer, is_derivative: bool) -> None:
        def term(_: Value, centre: Value, floor: Value, weight: Value) -> None:
            def row(at: Value) -> None:
                offset = (panel.sources + at).load(panel.lanes) - centre
                spread = offset.fma(offset, floor)
                factor = floor * 2 / spread - 1 if is_derivative else offset
                place = out + at
                place.store(factor.fma(weight / spread, place.load(panel.lanes)))

            panel.down(row)

        panel.down(lambda at: (out + at).store(panel.code.vector(0, panel.lanes)))
        panel.each_term(term)

    fill(panel.scores, is_derivative=False)
    with panel.code.only_if(panel.curvature):
        fill(panel.derivatives, is_derivative=True)


_STAGES = {"tanh": _tanh_scores, "features": _features, "learnt": _learnt_scores}


def write_kernel(module: Module, name: str, tile: int) -> None:
    """Write the function ``kernel``: the sweep of the score of that name."""
    multiply = write_product(module, "multiply", SINGLE)
    add_product = write_product(module, "add_product", DOUBLE)
    kinds = [SINGLE, INDEX, INDEX, SINGLE, INDEX, INDEX, INDEX, INDEX, SINGLE, DOUBLE]
    code = Function(module, "kernel", kinds)
    samples, n_samples, size, projector, width, pitch, n_terms, flag = code.arguments[
        :-2
    ]
    scratch, totals = code.arguments[-2:]
    terms, curvature = projector + size * pitch, code.index(0) < flag
    sources, scores, derivatives = (
        scratch + pitch * (tile * each) for each in range(3)
    )
    cross, sums = totals, totals + size * pitch * (flag + 1)
    square_cross = totals + size * pitch
    lanes = module.lanes

    def square(row: Value) -> None:
        def vector(column: Value) -> None:
            place = sources + (row * pitch + column)
            source = place.load(lanes)
            place.store(source * source)

        code.loop(width, lanes, vector)

    def sweep_tile(first: Value) -> None:
        n_rows = (n_samples - first).at_most(tile)

        def score(column: Value, lanes: int) -> None:
            positions = (
                each + column for each in (sources, scores, derivatives, sums, terms)
            )
            panel = _Panel(code, lanes, n_rows, pitch, n_terms, curvature, *positions)
            _STAGES[name](panel)

        rows = samples + first * size
        code.call(
            multiply, rows, n_rows, size, size, 1, projector, width, pitch, sources
        )
        code.across(width, (2 * lanes, lanes), score)
        if name == "features":
            return
        transposed = sources, size, 1, n_rows, pitch
        code.call(add_product, *transposed, scores, width, pitch, cross)
        with code.only_if(curvature):
            code.loop(n_rows, 1, square)
            code.call(add_product, *transposed, derivatives, width, pitch, square_cross)

    code.loop(n_samples, tile, sweep_tile)
    code.finish()
