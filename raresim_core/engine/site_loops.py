"""Turn trees over the sites of fields into loops, whose code is the same for any number of sites.

A field lies in memory as [site, lane], and a vector takes as many whole sites as fit. What needs
all the sites of a result, as a sum or a neighbour does, waits for a later *stage*. All that one
stage does to fields of one size is one loop.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from llvmlite import ir

from ..problem.dynamics.network import memory_needed
from ..problem.formula import Node
from ..problem.formula.numeric import PARTIAL_SUMS
from ..problem.formula.tree import REDUCTIONS, walk
from .binding import BEYOND
from .firing import Firing
from .lowering import OPERATIONS, lower
from .vectors import DOUBLE, FLOAT, INT64, Array, Function, Vector, joined

SPAN = 8  # numbers in a vector, unless there are more lanes
# How a reduction takes in a site, and what it starts from.
_STEPS = {"sum": ("+", 0.0), "largest": ("max", -math.inf), "least": ("min", math.inf)}


@dataclass
class _Loop:
    stores: list[tuple[Node, Array]] = field(default_factory=list)
    reductions: list[Node] = field(default_factory=list)


class SiteLoops:
    """Lowers trees once, at the place that a function's code has come to.

    `fields` says where each field that they name lies. A loop reads, and writes back unchanged, up
    to `span` − 1 numbers past the end of one.
    """

    def __init__(
        self,
        function: Function,
        inputs: Mapping[str, Vector],
        fields: Mapping[str, Array],
        constants: Array,
        span: int = SPAN,
    ) -> None:
        self.function, self.inputs, self.fields = function, inputs, fields
        self.constants, self.width = constants, inputs["c0"].width
        self.span = max(span, self.width)
        self.known: dict[Node, Vector] = {}  # single numbers
        self.homes: dict[tuple[Node, int], Array] = {}  # of trees over so many sites
        self.scratch = 0
        self._fired: list[Vector] = []

    def lower(self, trees: Sequence[Node], outputs: Sequence[Array] = ()) -> list[Vector]:
        """The values of the single numbers. The other trees are written to the `outputs`."""
        over_sites = [tree for tree in trees if tree.size]
        stages = _stages(trees)
        if not any(part.size or part.op in REDUCTIONS for part in stages):
            return lower(trees, self.inputs, self.constants)
        stores = list(zip(over_sites, outputs, strict=True))
        loops = self._plan(stages, stores)
        for stage in range(max(stages.values()) + 1):
            self._numbers([part for part, own in stages.items() if own == stage])
            for size, loop in loops[stage].items():
                self._run(loop, size)
            for tree, output in stores:
                if tree.op == "fire" and stages[tree] == stage:
                    self._fire(tree, output)
        return [self.known[tree] for tree in trees if not tree.size]

    def _plan(
        self, stages: Mapping[Node, int], stores: list[tuple[Node, Array]]
    ) -> dict[int, dict[int, _Loop]]:
        """The loops, by stage and size."""
        loops: dict[int, dict[int, _Loop]] = defaultdict(lambda: defaultdict(_Loop))
        for part in stages:
            if part.op == "field":
                self.homes[part, part.size] = self.fields[part.name]
            elif part.op == "pack":
                self.homes[part, part.size] = self._room(part.size)
        for tree, output in stores:
            if tree.op != "fire":
                loops[stages[tree]][tree.size].stores.append((tree, output))
        kept = {(tree, tree.size) for tree, _ in stores}
        for part in stages:
            if part.op in REDUCTIONS:
                loops[stages[part.args[0]]][int(part.value)].reductions.append(part)
            elif part.op in ("take", "site"):
                tree, size = read = part.args[0], part.size or part.args[0].size
                if size and read not in self.homes and read not in kept:
                    kept.add(read)
                    loops[stages[tree]][size].stores.append((tree, self._room(size)))
        return loops

    def _room(self, size: int) -> Array:
        """Scratch memory lies just before the constants."""
        self.scratch += -(-size * self.width // SPAN) * SPAN
        self.function.scratch = max(self.function.scratch, self.scratch)
        return self.constants + -self.scratch

    def _numbers(self, parts: Sequence[Node]) -> None:
        """Work out a stage's single numbers, and lay side by side those that make a field."""
        for part in parts:
            if part.op == "site" and part.args[0].size:
                home = self.homes[part.args[0], part.args[0].size]
                self.known[part] = self._load(home + int(part.value) * self.width, self.width)
            elif part.op == "site":
                self.known[part] = self.known[part.args[0]]
            elif part.op == "fired":
                self.known[part] = self._fired[int(part.value)]
            elif part.op == "pack":
                for place, arg in enumerate(part.args):
                    (self.homes[part, part.size] + place * self.width).store(self.known[arg])
        wanted = [part for part in parts if not part.size]
        found = lower(wanted, self.inputs, self.constants, self.known)
        self.known.update(zip(wanted, found, strict=True))

    def _fire(self, fire: Node, output: Array) -> None:
        """A network's step is not site by site. It takes the lanes one after another."""
        state, table, memory, *numbers = fire.args
        width, builder = self.width, self.function.builder
        *given, wait, count = (self._room(1) for _ in range(len(numbers) + 2))
        for place, number in zip(given, numbers, strict=True):
            place.store(self.known[number])

        def one_lane(lane: ir.Value, _: list[Vector]) -> list[Vector]:
            before = builder.mul(lane, INT64(memory_needed(fire.size, fire.payload.side)))
            own = self._start_of(memory) + before
            firing = Firing(self.function, fire.payload, fire.size, self._start_of(table), own)
            source, inputs = self.homes[state, state.size], [(one + lane).load(1) for one in given]
            found = firing.step(source + lane, output + lane, width, inputs)
            for place, value in zip((wait, count), found, strict=True):
                (place + lane).store(value)
            return []

        self.function.repeat(width, 1, one_lane)
        self._fired = [wait.load(width), count.load(width)]
        self.homes[fire, fire.size] = output

    def _run(self, loop: _Loop, size: int) -> None:
        trees = [tree for tree, _ in loop.stores] + [part.args[0] for part in loop.reductions]

        def is_given(part: Node) -> bool:
            return not part.size or (part, size) in self.homes or part.op in ("take", "stored")

        given = [part for part in walk(trees, is_given) if is_given(part)]
        numbers = {part: self._tiled(self.known[part]) for part in given if not part.size}
        tables = [part.args[1] if part.op == "take" else part for part in given]
        starts = {part: self._start_of(part) for part in tables if part.op == "stored"}
        some, length = self._tiled(self.inputs["c0"]), size * self.width
        # Site k enters the partial result k mod 8 whatever the width, so that sums round alike.
        turns = PARTIAL_SUMS * self.width // self.span

        def body(offset: ir.Value, partial: list[Vector]) -> list[Vector]:
            read = {part: self._read(part, size, offset, starts) for part in given if part.size}
            values = iter(lower(trees, {"c0": some}, self.constants, numbers | read))
            past_end = self._past(offset, length) if length % self.span else None
            for _, output in loop.stores:
                value, place = next(values), output + offset
                place.store(value.where(past_end, place.load(self.span)) if past_end else value)
            following = []
            for first, part in zip(range(0, len(partial), turns), loop.reductions, strict=True):
                (op, neutral), value = _STEPS[part.op], next(values)
                value = value.where(past_end, neutral) if past_end else value
                due, *others = partial[first : first + turns]
                following += [*others, OPERATIONS[op](due, value)]
            return following

        neutral = [some.like(_STEPS[part.op][1]) for part in loop.reductions for _ in range(turns)]
        partial = self.function.repeat(length, self.span, body, neutral)
        for first, part in zip(range(0, len(partial), turns), loop.reductions, strict=True):
            self.known[part] = self._combined(_STEPS[part.op][0], partial[first : first + turns])
        for tree, output in loop.stores:
            self.homes.setdefault((tree, size), output)

    def _combined(self, op: str, partial: list[Vector]) -> Vector:
        """Half with half, which gives the same however far the partial results have turned."""
        while half := len(partial) // 2:
            partial = list(map(OPERATIONS[op], partial[:half], partial[half:]))
        [result] = partial
        while result.width > self.width:
            result = OPERATIONS[op](*result.halves())
        return result

    def _tiled(self, number: Vector) -> Vector:
        return number.pick([place % self.width for place in range(self.span)])

    def _past(self, offset: ir.Value, length: int) -> Vector:
        builder = self.function.builder
        left = joined([self.function.single(builder.sub(INT64(length), offset))] * self.span)
        places = left.wrap(ir.Constant(left.value.type, list(range(self.span))))
        return places.compare(">=", left)

    def _load(self, place: Array, count: int) -> Vector:
        found = place.load(count)
        return found.cast("fpext", DOUBLE) if place.element is FLOAT else found

    def _start_of(self, stored: Node) -> Array:
        return self.constants + self.known[stored.args[0]].whole(0)

    def _for_each_site(self, start: Array, offset: ir.Value) -> Vector:
        """Numbers that all lanes share."""
        site = self.function.builder.udiv(offset, INT64(self.width))
        return (start + site).load(self.span // self.width)

    def _in_every_lane(self, by_site: Vector) -> Vector:
        return by_site.pick([place // self.width for place in range(self.span)])

    def _read(
        self, part: Node, size: int, offset: ir.Value, starts: Mapping[Node, Array]
    ) -> Vector:
        if (part, size) in self.homes:
            return self._load(self.homes[part, size] + offset, self.span)
        if part.op == "stored":
            return self._in_every_lane(self._for_each_site(starts[part], offset))
        return self._taken(part, offset, starts[part.args[1]])

    def _taken(self, take: Node, offset: ir.Value, table: Array) -> Vector:
        """Along most of a field the sources are a plain shift. Elsewhere they are looked up."""
        tree, _, beyond, first, stop = take.args
        home, width, builder = self.homes[tree, take.size], self.width, self.function.builder

        def shifted() -> Vector:
            if take.name == BEYOND:
                return self._tiled(self.known[beyond])
            return self._load(home + offset + int(take.value) * width, self.span)

        def looked_up() -> Vector:
            sources = self._for_each_site(table, offset)
            places = sources.at_least(0) * width
            sites = [self._load(home + places.whole(k), width) for k in range(sources.width)]
            is_beyond = self._in_every_lane(sources).compare("<", 0)
            return joined(sites).where(is_beyond, self._tiled(self.known[beyond]))

        has_begun = builder.icmp_signed(">=", offset, INT64(int(first.value) * width))
        fits = builder.icmp_signed("<=", offset, INT64(int(stop.value) * width - self.span))
        return self.function.choose(builder.and_(has_begun, fits), shifted, looked_up)


def _stages(trees: Sequence[Node]) -> dict[Node, int]:
    """The first stage that can have each part."""
    stages: dict[Node, int] = {}
    for part in walk(trees):
        reads_result = part.op in ("take", "site") and part.args[0].op != "field"
        waits = reads_result or part.op in (*REDUCTIONS, "pack", "fired")
        stages[part] = max((stages[arg] for arg in part.args), default=0) + waits
    return stages
