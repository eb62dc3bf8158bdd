"""Write a function on SIMD vectors in ordinary notation, and compile it with LLVM.

Nothing is reordered or approximated, so a lane's result does not depend on the vector's width.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from llvmlite import binding, ir

from .machine import host_machine

DOUBLE, FLOAT, INT64, INT32 = ir.DoubleType(), ir.FloatType(), ir.IntType(64), ir.IntType(32)


def _operator(
    on_reals: str, on_integers: str, swapped: bool = False
) -> Callable[["Vector", "Vector | float"], "Vector"]:
    def apply(self: "Vector", other: "Vector | float") -> "Vector":
        operands = (self.value, self.like(other).value)[:: -1 if swapped else 1]
        return self.wrap(
            getattr(self.builder, on_reals if self.is_real else on_integers)(*operands)
        )

    return apply


class Vector:
    """Lanes of reals, integers or truth values. A Python number beside one fills every lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.width: int = value.type.count
        self.is_real = not isinstance(value.type.element, ir.IntType)

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv", "udiv"), _operator("fdiv", "udiv", swapped=True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    shift_signed = _operator("", "ashr")

    def __neg__(self) -> "Vector":
        return self.wrap(self.builder.fneg(self.value))

    def __invert__(self) -> "Vector":
        return self ^ -1

    def __abs__(self) -> "Vector":
        return self.intrinsic("fabs")

    def wrap(self, value: ir.Value) -> "Vector":
        return Vector(self.builder, value)

    def like(self, other: "Vector | float") -> "Vector":
        if isinstance(other, Vector):
            return other
        kind = self.value.type
        return self.wrap(
            ir.Constant(kind, [kind.element(float(other) if self.is_real else other)] * self.width)
        )

    def compare(self, sign: str, other: "Vector | float") -> "Vector":
        """As in NumPy, NaN is unequal to everything, and no other comparison with it holds."""
        on_reals = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        test = on_reals if self.is_real else self.builder.icmp_signed
        return self.wrap(test(sign, self.value, self.like(other).value))

    def where(self, condition: "Vector", other: "Vector | float") -> "Vector":
        """`other` in the lanes where the condition holds, and this vector in the rest."""
        return self.wrap(self.builder.select(condition.value, self.like(other).value, self.value))

    def at_least(self, low: "Vector | float") -> "Vector":
        """NaN stays NaN."""
        return self.where(self.compare("<", low), low)

    def at_most(self, high: "Vector | float") -> "Vector":
        return self.where(self.compare(">", high), high)

    def times_plus(self, factor: "Vector | float", term: "Vector | float") -> "Vector":
        """Fused, where the processor can."""
        return self.intrinsic("fmuladd", factor, term)

    def cast(self, how: str, element: ir.Type) -> "Vector":
        """`how` is LLVM's word: bitcast, trunc, sitofp, fpext, …"""
        return self.wrap(getattr(self.builder, how)(self.value, ir.VectorType(element, self.width)))

    def intrinsic(self, name: str, *others: "Vector | float") -> "Vector":
        full_name = f"llvm.{name}.v{self.width}{self.value.type.element.intrinsic_name}"
        return self.wrap(self._call(full_name, [self.like(one).value for one in (self, *others)]))

    def library(self, name: str, *others: "Vector") -> "Vector":
        """A function of the C library, called for each lane."""
        result = self.value
        for lane in map(INT32, range(self.width)):
            arguments = [self.builder.extract_element(one.value, lane) for one in (self, *others)]
            result = self.builder.insert_element(result, self._call(name, arguments), lane)
        return self.wrap(result)

    def apply(
        self, address: int, others: Sequence["Vector"], outputs: int, needed: "Vector"
    ) -> list["Vector"]:
        """Call `void f(points[·, width], outputs[·, width], width)`.

        This vector is the first coordinate. After the points there is room for one more, which `f`
        may use. If no lane is `needed` there is no call, and the outputs mean nothing.
        """
        builder, width = self.builder, self.width
        with builder.goto_entry_block():
            buffers = [
                builder.alloca(DOUBLE, size)
                for size in ((1 + len(others)) * (width + 1), outputs * width)
            ]
        points, found = (Array(builder, buffer, DOUBLE) for buffer in buffers)
        for row, one in enumerate((self, *others)):
            (points + row * width).store(one)
        kind = ir.FunctionType(ir.VoidType(), [*(buffer.type for buffer in buffers), INT64])
        with builder.if_then(builder.icmp_unsigned("!=", needed.mask(), INT64(0))):
            function = builder.inttoptr(INT64(address), kind.as_pointer())
            builder.call(function, [*buffers, INT64(width)])
        return [(found + row * width).load(width) for row in range(outputs)]

    def mask(self) -> ir.Value:
        """Truth values as the bits of one integer."""
        return self.builder.zext(self.builder.bitcast(self.value, ir.IntType(self.width)), INT64)

    def unless_any(self, condition: "Vector", rare: Callable[[], "Vector"]) -> "Vector":
        """Like `where`, but computes the other vector only if some lane needs it."""
        builder, usual = self.builder, self.builder.block
        with builder.if_then(builder.icmp_unsigned("!=", condition.mask(), INT64(0)), likely=False):
            mended, unusual = self.where(condition, rare()), builder.block
        result = builder.phi(self.value.type)
        result.add_incoming(self.value, usual)
        result.add_incoming(mended.value, unusual)
        return self.wrap(result)

    def pick(self, lanes: Sequence[int]) -> "Vector":
        mask = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
        return self.wrap(self.builder.shuffle_vector(self.value, self.value, mask))

    def fill(self, width: int) -> "Vector":
        """The first lane, in so many."""
        return self.pick([0] * width)

    def counting_up(self) -> "Vector":
        """With 0, 1, 2, … added to its lanes."""
        return self + self.wrap(ir.Constant(self.value.type, list(range(self.width))))

    def halves(self) -> tuple["Vector", "Vector"]:
        half = self.width // 2
        return self.pick(range(half)), self.pick(range(half, 2 * half))

    def whole(self, lane: int) -> ir.Value:
        """One lane's whole number, as an offset."""
        return self.builder.fptosi(self.builder.extract_element(self.value, INT32(lane)), INT64)

    def _call(self, name: str, arguments: list[ir.Value]) -> ir.Value:
        module, kinds = self.builder.module, [argument.type for argument in arguments]
        declared = module.globals.get(name) or ir.Function(
            module, ir.FunctionType(kinds[0], kinds), name
        )
        return self.builder.call(declared, arguments)


def single(builder: ir.IRBuilder, value: ir.Value) -> Vector:
    empty = ir.Constant(ir.VectorType(value.type, 1), ir.Undefined)
    return Vector(builder, builder.insert_element(empty, value, INT32(0)))


def joined(parts: Sequence[Vector]) -> Vector:
    """End to end. They have one width, and their number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    low, high = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    mask = ir.Constant(ir.VectorType(INT32, 2 * low.width), list(range(2 * low.width)))
    return low.wrap(low.builder.shuffle_vector(low.value, high.value, mask))


class Array:
    """An argument of the function: a flat array, read and written a vector at a time."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value, element: ir.Type) -> None:
        self.builder, self.pointer, self.element = builder, pointer, element

    def __add__(self, offset: ir.Value | int) -> "Array":
        offset = INT64(offset) if isinstance(offset, int) else offset
        return Array(
            self.builder,
            self.builder.gep(self.pointer, [offset], source_etype=self.element),
            self.element,
        )

    def load(self, width: int) -> Vector:
        kind = ir.VectorType(self.element, width)
        return Vector(
            self.builder,
            self.builder.load(self.builder.bitcast(self.pointer, kind.as_pointer()), align=1),
        )

    def integer(self) -> ir.Value:
        """The first element, whose bits are those of a 64-bit integer."""
        return self.builder.load(self.builder.bitcast(self.pointer, INT64.as_pointer()))

    def fill(self, width: int) -> Vector:
        """The first element, in every lane."""
        return self.load(1).fill(width)

    def columns(self, count: int, width: int) -> list[Vector]:
        """Of a table that has `count` of them, down `width` rows."""
        table = self.load(count * width)
        return [table.pick(range(column, count * width, count)) for column in range(count)]

    def gather(self, places: Vector) -> Vector:
        """`places` are whole numbers, held as reals."""
        builder, result, whole = self.builder, places.value, places.cast("fptosi", INT32).value
        for lane in map(INT32, range(places.width)):
            element = builder.load(
                (self + builder.sext(builder.extract_element(whole, lane), INT64)).pointer
            )
            result = builder.insert_element(result, element, lane)
        return Vector(builder, result)

    def prefetch(self) -> None:
        """Bring the first element into the cache. The address need not be a valid one."""
        arguments = [self.pointer, INT32(0), INT32(3), INT32(1)]  # to read, to keep, and data
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        fetch = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        self.builder.call(fetch, arguments)

    def store(self, vector: Vector) -> None:
        self.builder.store(
            vector.value,
            self.builder.bitcast(self.pointer, vector.value.type.as_pointer()),
            align=1,
        )


class Compiled:
    """Machine code, which lives as long as this object."""

    def __init__(self, module: ir.Module, scratch: int = 0) -> None:
        self.scratch = scratch
        machine = host_machine()
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        parsed = binding.parse_assembly(str(module))
        parsed.verify()
        self._engine = binding.create_mcjit_compiler(parsed, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("entry")


class Function:
    """A function of flat arrays, with the given element types, that returns nothing."""

    def __init__(self, *elements: ir.Type) -> None:
        signature = ir.FunctionType(ir.VoidType(), [element.as_pointer() for element in elements])
        function = ir.Function(ir.Module(), signature, "entry")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.scratch = 0  # how many numbers of working memory it needs, just before the constants
        self.arrays = [
            Array(self.builder, *pair) for pair in zip(function.args, elements, strict=True)
        ]
        for argument in function.args:
            argument.add_attribute("noalias")

    def repeat(
        self,
        stop: int | ir.Value,
        stride: int,
        body: Callable[[ir.Value, list[Vector]], Sequence[Vector]],
        carried: Sequence[Vector] = (),
        start: ir.Value | None = None,
        leave: Callable[[], ir.Value] | None = None,
    ) -> list[Vector]:
        """Do `carried = body(offset, carried)` over range(start, stop, stride), or to `leave()`."""
        builder, before = self.builder, self.builder.block
        loop = builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        firsts = [start or INT64(0), *(vector.value for vector in carried)]
        offset, *current = phis = [builder.phi(first.type) for first in firsts]
        results = list(body(offset, [Vector(builder, phi) for phi in current]))
        nexts = [builder.add(offset, INT64(stride)), *(vector.value for vector in results)]
        for phi, first, following in zip(phis, firsts, nexts, strict=True):
            phi.add_incoming(first, before)
            phi.add_incoming(following, builder.block)
        stop = INT64(stop) if isinstance(stop, int) else stop
        after, more = builder.append_basic_block(), builder.icmp_signed("<", nexts[0], stop)
        builder.cbranch(builder.and_(more, builder.not_(leave())) if leave else more, loop, after)
        builder.position_at_end(after)
        return results

    @contextmanager
    def returning_if(self, conditions: Sequence[Vector]) -> Iterator[None]:
        """If any holds in any lane, the function does what is written inside this, and returns."""
        builder = self.builder
        way_out = builder.append_basic_block()
        for condition in conditions:
            way_on, holds = builder.append_basic_block(), condition.mask()
            branch = builder.cbranch(builder.icmp_unsigned("!=", holds, INT64(0)), way_out, way_on)
            branch.set_weights([1, 9])
            builder.position_at_end(way_on)
        with builder.goto_block(way_out):
            yield
            builder.ret_void()

    def integers(self, values: list[int]) -> Vector:
        return Vector(self.builder, ir.Constant(ir.VectorType(INT64, len(values)), values))

    def single(self, value: ir.Value) -> Vector:
        """As a vector of one lane."""
        return single(self.builder, value)

    def choose(
        self, condition: ir.Value, usual: Callable[[], Vector], other: Callable[[], Vector]
    ) -> Vector:
        """Only the one that is wanted is computed."""
        builder, found = self.builder, []
        with builder.if_else(condition, likely=True) as branches:
            for branch, compute in zip(branches, (usual, other), strict=True):
                with branch:
                    found.append((compute().value, builder.block))
        result = builder.phi(found[0][0].type)
        for value, block in found:
            result.add_incoming(value, block)
        return Vector(builder, result)

    def compile(self) -> Compiled:
        self.builder.ret_void()
        return Compiled(self.builder.module, self.scratch)
