"""The code that takes a network's jumps, one lane at a time. See `problem/dynamics/network.py`.

The rates lie in a square. A jump is chosen in two looks, first its row and then its place there,
each along one vector. Every sum is made afresh from the rates, so no rounding builds up, and a path
that is walked again is the same to the last bit.
"""

import math
from collections.abc import Callable, Sequence

from llvmlite import ir

from ..problem.dynamics.network import LONGEST_STEP, Program, memory_needed
from ..problem.formula import names_in
from . import elementary
from .lowering import lower
from .normals import between_0_and_1
from .streams import GOLDEN, MIXERS
from .vectors import INT64, Array, Function, Vector, joined

SPAN = 8


class Firing:
    """Writes the step of one lane, whose `memory` lasts from one step to the next."""

    def __init__(
        self, function: Function, program: Program, size: int, table: Array, memory: Array
    ) -> None:
        self.function, self.builder = function, function.builder
        self.shapes, self.side, self.size, self.table = program.shapes, program.side, size, table
        self.rates = memory
        self.sums = self.rates + self.side**2
        self.state = self.sums + self.side
        self.is_filled = memory + (memory_needed(size, self.side) - 1)

    def step(
        self, source: Array, landing: Array, stride: int, given: Sequence[Vector]
    ) -> list[Vector]:
        """The time that it takes, and the count of its jumps. The rows lie `stride` apart."""
        left, most, *uniforms = given
        high, low = (uniform.cast("bitcast", INT64) for uniform in uniforms)
        seed, zero = (high << 32) ^ low, left.like(0)
        is_stale = self._take_in(source, stride)
        first = seed.like(self.side**2).where(is_stale, self.side**2 + 1)
        goes_on = []

        def jump(turn: ir.Value, carried: list[Vector]) -> list[Vector]:
            chosen, waited, count = carried
            is_last = self._apply(
                self.builder.extract_element(chosen.value, INT64(0))
            ) | count.compare(">=", most)
            chosen, wait = self._choose(self._uniforms(seed, turn))
            goes_on.append(~is_last & (waited + wait).compare("<", left))
            return [
                chosen,
                (waited + wait).where(is_last, waited),
                count.where(goes_on[0], count + 1),
            ]

        def is_over() -> ir.Value:
            return self.builder.icmp_unsigned("==", goes_on[0].mask(), INT64(0))

        _, *found = self.function.repeat(
            LONGEST_STEP + 1, 1, jump, [first, zero, zero], leave=is_over
        )

        def give_out(row: ir.Value, span: int, _: list[Vector]) -> list[Vector]:
            (landing + self.builder.mul(row, INT64(stride))).store((self.state + row).load(span))
            return []

        self._along_state(stride, give_out, [])
        return found

    def _along_state(
        self,
        stride: int,
        body: Callable[[ir.Value, int, list[Vector]], list[Vector]],
        carried: list[Vector],
    ) -> list[Vector]:
        """A vector at a time where the rows lie side by side, and the rest singly."""
        whole = self.size - self.size % SPAN if stride == 1 else 0
        for first, stop, span in ((0, whole, SPAN), (whole, self.size, 1)):

            def each(row: ir.Value, carried: list[Vector], span: int = span) -> list[Vector]:
                return body(row, span, carried)

            if first < stop:
                carried = self.function.repeat(stop, span, each, carried, INT64(first))
        return carried

    def _take_in(self, source: Array, stride: int) -> Vector:
        """Copy the state. Returns whether it is another than the last step left."""

        def copy(row: ir.Value, span: int, carried: list[Vector]) -> list[Vector]:
            new = (source + self.builder.mul(row, INT64(stride))).load(span)
            changed = new.cast("bitcast", INT64) ^ (self.state + row).load(span).cast(
                "bitcast", INT64
            )
            (self.state + row).store(new)
            return [carried[0] | changed.pick([place % span for place in range(SPAN)])]

        is_filled = self.is_filled.load(1)
        self.is_filled.store(is_filled.like(1))
        unfilled = (1 - is_filled).cast("bitcast", INT64).pick([0] * SPAN)
        [changes] = self._along_state(stride, copy, [unfilled])
        return self.function.single(changes.compare("!=", 0).mask()).compare("!=", 0)

    def _each(self, items: Array, length: int, body: Callable[[Array], None]) -> Array:
        """Go through a list that begins with its count. Returns what follows it."""
        builder = self.builder
        stop = builder.mul(items.integer(), INT64(length))

        def one(offset: ir.Value, _: list[Vector]) -> list[Vector]:
            body(items + 1 + offset)
            return []

        with builder.if_then(builder.icmp_signed(">", stop, INT64(0)), likely=True):
            self.function.repeat(stop, length, one)
        return items + 1 + stop

    def _apply(self, jump: ir.Value) -> Vector:
        """Make its changes, and bring the rates up to date. Returns whether it ends the step."""
        entry = self.table + (self.table + jump).integer()

        def change(item: Array) -> None:
            variable = self.state + item.integer()
            variable.store(variable.load(1) + (item + 1).load(1))

        def add_up(item: Array) -> None:
            group = item.integer()
            rates = self._group(group)
            while rates.width > 1:
                rates = Vector.__add__(*rates.halves())
            (self.sums + group).store(rates)

        stale = self._each(entry + 1, 2, change)
        self._each(self._each(stale, 1, self._work_out), 1, add_up)
        return self.function.single(entry.integer()).compare(">", 0)

    def _group(self, group: ir.Value) -> Vector:
        return (self.rates + self.builder.mul(group, INT64(self.side))).load(self.side)

    def _work_out(self, item: Array) -> None:
        """A rate that is negative becomes NaN, and so does the wait."""
        builder, record = self.builder, self.table + item.integer()
        jump, after = record.integer(), builder.append_basic_block()
        switch = builder.switch((record + 1).integer(), after)
        for kind, shape in enumerate(self.shapes):
            block = builder.append_basic_block()
            switch.add_case(INT64(kind), block)
            builder.position_at_end(block)
            slots = {}
            for word in sorted(names_in(shape)):
                slot = record + 2 + int(word[1:])
                slots[word] = (self.state + slot.integer() if word[0] == "x" else slot).load(1)
            [rate] = lower([shape], slots)
            (self.rates + jump).store(rate.where(rate.compare("<", 0), math.nan))
            builder.branch(after)
        builder.position_at_end(after)

    def _uniforms(self, seed: Vector, turn: ir.Value) -> list[Vector]:
        """Three for each turn, from SplitMix64. A step cannot know beforehand how many it needs."""
        found = []
        for place in range(3):
            word = seed + (self.function.single(turn) * 3 + place) * int(GOLDEN)
            for shift, factor in MIXERS:
                word = (word ^ (word >> int(shift))) * int(factor)
            found.append(between_0_and_1(word ^ (word >> 31)))
        return found

    def _choose(self, uniforms: Sequence[Vector]) -> tuple[Vector, Vector]:
        """A jump, and the wait for it."""
        group, whole = self._pick(self.sums.load(self.side), uniforms[0])
        place, _ = self._pick(self._group(group), uniforms[1])
        jump = self.function.single(group) * self.side + self.function.single(place)
        wait = -elementary.log(uniforms[2]) / abs(whole)
        return jump, wait.where(whole.compare("==", math.inf), math.nan)

    def _pick(self, weights: Vector, uniform: Vector) -> tuple[ir.Value, Vector]:
        """A place, by its weight, and the sum of all. Rounding never picks a weight of 0."""
        builder, side, sums = self.builder, self.side, weights
        for power in range(side.bit_length() - 1):
            with_zeros = joined([sums.like(0), sums])
            sums = sums + with_zeros.pick(range(side - 2**power, 2 * side - 2**power))
        whole, possible = sums.pick([side - 1]), weights.compare(">", 0)
        passed = (sums.compare(">", (uniform * whole).pick([0] * side)) & possible).mask()
        candidates = builder.select(
            builder.icmp_unsigned("==", passed, INT64(0)), possible.mask(), passed
        )
        first = builder.cttz(candidates, ir.IntType(1)(0))
        return builder.and_(first, INT64(side - 1)), whole
