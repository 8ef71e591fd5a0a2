"""The fused pass: sources, scores and their products, a cached tile at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .elementary import decay, logarithm, magnitude, split, with_sign
from .language import BITS, DOUBLE, INDEX, SINGLE, Function, Module, Pointer, Value
from .products import write_product


@dataclass(frozen=True)
class _Strip:
    """One vector's worth of components, down the rows of a tile."""

    code: Function
    lanes: int
    n_rows: Value
    pitch: Value  # from one row to the next
    n_terms: Value
    curvature: Value  # whether the bends are wanted
    sources: Pointer
    scores: Pointer  # multiplied with the sources
    bends: Pointer  # multiplied with the sources' squares, for the curvature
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


def _tanh_scores(strip: _Strip) -> None:
    """Sum log(2 cosh y) = |y| + log(1 + exp(-2|y|)), and the squares of tanh y."""

    def row(at: Value, sizes: Value, factors: Value, squares: Value) -> list[Value]:
        source = (strip.sources + at).load(strip.lanes)
        size = magnitude(source)
        small = decay(size)
        factor = small + 1
        tangent = (1 - small) / factor
        square = tangent * tangent
        (strip.scores + at).store(with_sign(tangent, source))
        (strip.bends + at).store(square)
        return [sizes + size, factors * factor, squares + square]

    zero, one = (strip.code.vector(each, strip.lanes) for each in (0, 1))
    sizes, factors, squares = strip.down(row, zero, one, zero)
    strip.total(0).accumulate(sizes.widened() + logarithm(*split(factors)))
    strip.total(1).accumulate(squares)


def _features(strip: _Strip) -> None:
    """Sum log(w² + (y - c)²) for each term."""

    def term(index: Value, centre: Value, floor: Value, _: Value) -> None:
        def row(at: Value, mantissas: Value, exponents: Value) -> list[Value]:
            offset = (strip.sources + at).load(strip.lanes) - centre
            mantissa, exponent = split(offset.fma(offset, floor))
            return [mantissas * mantissa, exponents + exponent]

        one, zero = (
            strip.code.vector(1, strip.lanes),
            strip.code.vector(0, strip.lanes, BITS),
        )
        mantissas, exponents = strip.down(row, one, zero)
        mantissa, exponent = split(mantissas)
        strip.total(index).accumulate(logarithm(mantissa, exponents + exponent))

    strip.each_term(term)


def _learnt_scores(strip: _Strip) -> None:
    """Add up weight (y - c) / (w² + (y - c)²), and its derivative, over the terms."""

    def fill(out: Pointer, is_derivative: bool) -> None:
        def term(_: Value, centre: Value, floor: Value, weight: Value) -> None:
            def row(at: Value) -> None:
                offset = (strip.sources + at).load(strip.lanes) - centre
                spread = offset.fma(offset, floor)
                factor = floor * 2 / spread - 1 if is_derivative else offset
                place = out + at
                place.store(factor.fma(weight / spread, place.load(strip.lanes)))

            strip.down(row)

        strip.down(lambda at: (out + at).store(strip.code.vector(0, strip.lanes)))
        strip.each_term(term)

    fill(strip.scores, is_derivative=False)
    with strip.code.only_if(strip.curvature):
        fill(strip.bends, is_derivative=True)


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
    sources, scores, bends = (scratch + pitch * (tile * each) for each in range(3))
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
            places = (each + column for each in (sources, scores, bends, sums, terms))
            strip = _Strip(code, lanes, n_rows, pitch, n_terms, curvature, *places)
            _STAGES[name](strip)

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
            code.call(add_product, *transposed, bends, width, pitch, square_cross)

    code.loop(n_samples, tile, sweep_tile)
    code.finish()
