"""Just enough of a language over LLVM to write vector loops as Python expressions.

Pointers are typed, as LLVM 14 and 15 need, and later versions still read them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from llvmlite import ir

SINGLE, DOUBLE = ir.FloatType(), ir.DoubleType()
BITS, INDEX = ir.IntType(32), ir.IntType(64)


class Module(ir.Module):
    """Functions for one processor, whose registers hold ``lanes`` float32 values."""

    def __init__(self, lanes: int) -> None:
        super().__init__()
        self.lanes = lanes


class Value:
    """A number or a vector, whose operators emit instructions."""

    def __init__(self, builder: ir.IRBuilder, node: Any) -> None:
        self.builder, self.node = builder, node

    @property
    def _is_whole(self) -> bool:
        element = getattr(self.node.type, "element", self.node.type)
        return isinstance(element, ir.IntType)

    def like(self, other: Value | float) -> Value:
        """Return a Python number as a constant of this type."""
        if isinstance(other, Value):
            return other
        return Value(self.builder, _constant(self.node.type, other))

    def _binary(self, name: str, other: Value | float) -> Value:
        emit = getattr(self.builder, name if self._is_whole else f"f{name}")
        return Value(self.builder, emit(self.node, self.like(other).node))

    def __add__(self, other: Value | float) -> Value:
        return self._binary("add", other)

    def __sub__(self, other: Value | float) -> Value:
        return self._binary("sub", other)

    def __rsub__(self, other: float) -> Value:
        return self.like(other) - self

    def __mul__(self, other: Value | float) -> Value:
        return self._binary("mul", other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._binary("div", other)

    def __and__(self, other: Value | int) -> Value:
        return self._binary("and_", other)

    def __or__(self, other: Value | int) -> Value:
        return self._binary("or_", other)

    def __lshift__(self, count: int) -> Value:
        return self._binary("shl", count)

    def __rshift__(self, count: int) -> Value:
        return self._binary("lshr", count)

    def __lt__(self, other: Value | float) -> Value:
        builder = self.builder
        compare = builder.icmp_signed if self._is_whole else builder.fcmp_ordered
        return Value(builder, compare("<", self.node, self.like(other).node))

    def choose(self, if_true: Value, if_false: Value | float) -> Value:
        """Follow this condition, lane by lane."""
        nodes = self.node, if_true.node, if_true.like(if_false).node
        return Value(self.builder, self.builder.select(*nodes))

    def at_most(self, limit: Value | float) -> Value:
        """Return the smaller of the two."""
        return (self < limit).choose(self, limit)

    def fma(self, factor: Value | float, term: Value | float) -> Value:
        """Return ``self * factor + term`` for float32 vectors, rounded once."""
        kind, module = self.node.type, self.builder.module
        operands = [self, self.like(factor), self.like(term)]
        name = f"llvm.fma.v{kind.count}f32"
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind] * 3), name)
        nodes = [each.node for each in operands]
        return Value(self.builder, self.builder.call(module.globals[name], nodes))

    def view(self, element: ir.Type) -> Value:
        """Read the bits of each lane as another type."""
        kind = ir.VectorType(element, self.node.type.count)
        return Value(self.builder, self.builder.bitcast(self.node, kind))

    def widened(self) -> Value:
        """Convert each lane to float64."""
        if self.node.type.element == DOUBLE:
            return self
        convert = self.builder.sitofp if self._is_whole else self.builder.fpext
        kind = ir.VectorType(DOUBLE, self.node.type.count)
        return Value(self.builder, convert(self.node, kind))


class Pointer:
    """A place in an array."""

    def __init__(self, builder: ir.IRBuilder, node: Any, element: ir.Type) -> None:
        self.builder, self.node, self.element = builder, node, element

    def __add__(self, offset: Value) -> Pointer:
        node = self.builder.gep(self.node, [offset.node])
        return Pointer(self.builder, node, self.element)

    def _to(self, kind: ir.Type) -> Any:
        return self.builder.bitcast(self.node, kind.as_pointer())

    def load(self, lanes: int) -> Value:
        """Read consecutive entries."""
        place = self._to(ir.VectorType(self.element, lanes))
        return Value(self.builder, self.builder.load(place, align=4))

    def spread(self, lanes: int) -> Value:
        """Read one entry into every lane."""
        one, first = self.load(1).node, _constant(ir.VectorType(BITS, lanes), 0)
        return Value(self.builder, self.builder.shuffle_vector(one, one, first))

    def store(self, vector: Value) -> None:
        """Write consecutive entries."""
        self.builder.store(vector.node, self._to(vector.node.type), align=4)

    def prefetch(self) -> None:
        """Start to load this place's cache line, to be written soon."""
        module, address = self.builder.module, self._to(ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, BITS, BITS, BITS])
        fetch = module.declare_intrinsic("llvm.prefetch.p0i8", fnty=kind)
        self.builder.call(fetch, [address, *map(BITS, (0, 3, 1))])

    def accumulate(self, vector: Value) -> None:
        """Add a vector to consecutive float64 entries."""
        self.store(self.load(vector.node.type.count) + vector.widened())


class Function:
    """A function being written. Its arguments are indices, or arrays of a type."""

    def __init__(self, module: Module, name: str, kinds: Sequence[ir.Type]) -> None:
        passed = [kind if kind is INDEX else kind.as_pointer() for kind in kinds]
        self._node = ir.Function(module, ir.FunctionType(ir.VoidType(), passed), name)
        self._node.attributes.add("nounwind")
        self._builder = builder = ir.IRBuilder(self._node.append_basic_block())
        self.arguments: list[Any] = [
            Value(builder, node) if kind is INDEX else Pointer(builder, node, kind)
            for node, kind in zip(self._node.args, kinds, strict=True)
        ]

    def index(self, number: Value | int) -> Value:
        """Return a whole number as an index."""
        if isinstance(number, Value):
            return number
        return Value(self._builder, _constant(INDEX, number))

    def vector(self, number: float, lanes: int, element: ir.Type = SINGLE) -> Value:
        """Return a constant vector."""
        return Value(self._builder, _constant(ir.VectorType(element, lanes), number))

    def only_if(self, condition: Value) -> AbstractContextManager[Any]:
        """Open a block that runs if the condition holds."""
        return self._builder.if_then(condition.node)

    def loop(
        self,
        stop: Value,
        step: int,
        body: Callable[..., Sequence[Value] | None],
        carried: Sequence[Value] = (),
    ) -> Sequence[Value]:
        """Run ``carried = body(index, *carried)`` from index 0, at least once."""
        builder, before = self._builder, self._builder.block
        inside, after = (self._node.append_basic_block() for _ in range(2))
        builder.branch(inside)
        builder.position_at_end(inside)
        first = [self.index(0), *carried]
        current = [Value(builder, builder.phi(each.node.type)) for each in first]
        results = body(*current) or []
        following = [current[0] + step, *results]
        for value, initial, later in zip(current, first, following, strict=True):
            value.node.add_incoming(initial.node, before)
            value.node.add_incoming(later.node, builder.block)
        builder.cbranch((following[0] < stop).node, inside, after)
        builder.position_at_end(after)
        return results

    def across(
        self, width: Value, sizes: Sequence[int], body: Callable[[Value, int], Any]
    ) -> None:
        """Run ``body(column, lanes)`` over a width, on the widest vectors that fit."""
        done = self.index(0)
        for lanes in sizes:
            span = (width - done) & -lanes
            with self.only_if(self.index(0) < span):
                self.loop(span, lanes, lambda at, a=done, n=lanes: body(a + at, n))
            done = done + span

    def call(self, other: Function, *arguments: Pointer | Value | int) -> None:
        """Call a finished function."""
        values = [self.index(a) if isinstance(a, int) else a for a in arguments]
        self._builder.call(other._node, [each.node for each in values])

    def finish(self) -> Function:
        """Close the function."""
        self._builder.ret_void()
        return self


def _constant(kind: ir.Type, number: float) -> ir.Constant:
    if isinstance(kind, ir.VectorType):
        return ir.Constant(kind, [ir.Constant(kind.element, number)] * kind.count)
    return ir.Constant(kind, number)
