"""Exhaustive searches of a Tanner graph: for its girth, its short cycles, and its small sets of variables.

The last two are depth-first searches from one root, which can pause. A set grows thus: one of its odd checks is chosen.
Either one of the check's other variables joins the set, and those tried before it stay out, or none does and the check
is given up as unsatisfied. So each set is met once. A branch ends when the variables that may still join touch too few
of the odd checks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import bmat, csr_matrix

from sionna_scldpc.kernels.compiling import kernel

Integers = NDArray[np.int64]
FAR = 1 << 30
DEPTH, SIZE, ODD, GIVEN_UP, TRAIL, STAMP, STEPS, COUNTERS = range(8)
CHECK, CURSOR, CHILD, MARK, FRAME_FIELDS = range(5)  # A frame: the check, its next edge, the branch taken, and TRAIL.
_NO_CHILD, _GAVE_UP = -1, -2


class TannerGraph(NamedTuple):
    """The variables and then the checks, as one list of nodes. `analysis.searches` says what the last two mean."""

    starts: Integers
    neighbours: Integers
    ranks: Integers  # [nodes]
    copies: Integers  # [variables]


def node_lists(pcm: csr_matrix) -> tuple[Integers, Integers]:
    """The `starts` and the `neighbours` of a matrix's `TannerGraph`."""
    graph = bmat([[None, pcm.T], [pcm, None]], "csr")
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int64)


@kernel()
def shortest_cycle(starts: Integers, neighbours: Integers, roots: Integers) -> int:
    """The girth of a bipartite graph in CSR form, or 0 without cycles. Some shortest cycle must pass one of `roots`."""
    count = len(starts) - 1
    seen_from = np.full(count, -1, np.int64)
    depth, parent, queue = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    best = count + 2
    for root in roots:
        seen_from[root], depth[root], parent[root], queue[0] = root, 0, -1, root
        head, tail = 0, 1
        while head < tail and 2 * depth[queue[head]] + 2 < best:
            node = queue[head]
            head += 1
            for entry in range(starts[node], starts[node + 1]):
                other = neighbours[entry]
                if seen_from[other] != root:
                    seen_from[other], depth[other], parent[other], queue[tail] = root, depth[node] + 1, node, other
                    tail += 1
                elif other != parent[node]:
                    best = 2 * depth[node] + 2
        if best == 4:
            break
    return best if best <= count else 0


class CycleWalk(NamedTuple):
    """The state of a search for cycles."""

    distances: Integers  # [nodes] from the root, or FAR
    visited: Integers  # [nodes] those with a distance
    on_path: NDArray[np.bool_]  # [nodes]
    path: Integers  # [max_length]
    cursors: Integers  # [max_length] the next edge to try from each node of the path
    sizes: Integers  # the lengths of `path` and `visited`
    tally: Integers  # [max_length + 1, variables of the root's rank] copies; each cycle counts in both directions


def new_walk(graph: TannerGraph, length: int) -> CycleWalk:
    """Room for the cycles up to this length."""
    nodes = len(graph.ranks)
    shapes = {"visited": nodes, "path": length, "cursors": length, "sizes": 2, "tally": (length + 1, length // 2 + 1)}
    arrays = {name: np.zeros(shape, np.int64) for name, shape in shapes.items()}
    return CycleWalk(np.full(nodes, FAR, np.int64), on_path=np.zeros(nodes, bool), **arrays)


@kernel()
def start_walk(graph: TannerGraph, walk: CycleWalk, root: int) -> int:
    """Begin at `root`, and find the nodes near enough to it to lie on a short cycle. Returns the steps taken."""
    for node in walk.visited[: walk.sizes[1]]:
        walk.distances[node] = FAR
    walk.distances[root] = 0
    walk.visited[0] = root
    head, tail, steps = 0, 1, 1
    while head < tail and 2 * walk.distances[walk.visited[head]] < len(walk.path):
        node = walk.visited[head]
        head += 1
        for other in graph.neighbours[graph.starts[node] : graph.starts[node + 1]]:
            steps += 1
            if walk.distances[other] == FAR and graph.ranks[other] >= graph.ranks[root]:
                walk.distances[other] = walk.distances[node] + 1
                walk.visited[tail] = other
                tail += 1
    walk.path[0] = root
    walk.cursors[0] = graph.starts[root]
    walk.sizes[0] = 1
    walk.sizes[1] = tail
    return steps


@kernel(_nrt=False)
def continue_walk(graph: TannerGraph, walk: CycleWalk, budget: int) -> int:
    """Search on, and return the steps taken: fewer than `budget` if the search has ended."""
    depth, root, steps = walk.sizes[0], walk.path[0], 0
    while depth and steps < budget:
        steps += 1
        node, cursor = walk.path[depth - 1], walk.cursors[depth - 1]
        if cursor == graph.starts[node + 1]:
            walk.on_path[node] = False
            depth -= 1
            continue
        walk.cursors[depth - 1] += 1
        other = graph.neighbours[cursor]
        if other == root:
            if depth > 2:
                alike, last = 0, root
                for place in range(0, depth, 2):
                    alike += graph.ranks[walk.path[place]] == graph.ranks[root]
                    last = max(last, walk.path[place])
                walk.tally[depth, alike] += graph.copies[last]
                steps += depth // 2
        elif not walk.on_path[other] and depth + walk.distances[other] <= len(walk.path):
            walk.on_path[other] = True
            walk.path[depth] = other
            walk.cursors[depth] = graph.starts[other]
            depth += 1
    walk.sizes[0] = depth
    return steps


class Growth(NamedTuple):
    """The state of a search for sets."""

    elementary: bool  # Leafless sets in which no check meets three variables; or else any.
    max_unsatisfied: int
    members: Integers  # [max_size]
    counts: Integers  # [nodes] a check's members; a variable's reasons to stay out
    owners: Integers  # [nodes] a check's first member
    given_up: NDArray[np.bool_]  # [nodes]
    stamps: Integers  # [nodes] the last scan that met a node
    touches: Integers  # [nodes] in that scan, a variable's open checks
    histogram: Integers  # [largest degree + 1] of `touches`
    frames: Integers  # [max_size + max_unsatisfied + 1, FRAME_FIELDS]
    trail: Integers  # the variables that were tried and now stay out
    counters: Integers  # [COUNTERS]
    tally: Integers  # [size, unsatisfied, absorbing, members of the root's rank] copies
    found: Integers  # [size, unsatisfied] how many of `examples` are filled
    examples: Integers  # [size, unsatisfied, examples, absorbing and then the members]


def new_growth(graph: TannerGraph, size: int, unsatisfied: int, elementary: bool, examples: int) -> Growth:
    """Room for the sets up to this class, and for so many examples of each class."""
    nodes, degrees = len(graph.ranks), np.diff(graph.starts)
    depth, classes = size + unsatisfied + 1, (size + 1, unsatisfied + 1)
    shapes = dict.fromkeys(["counts", "owners", "stamps", "touches"], nodes) | {
        "members": size,
        "histogram": degrees[: len(graph.copies)].max() + 1,
        "frames": (depth, FRAME_FIELDS),
        "trail": depth * degrees.max() + 1,
        "counters": COUNTERS,
        "tally": (*classes, 2, size + 1),
        "found": classes,
        "examples": (*classes, min(examples, 10**7 // (math.prod(classes) * (size + 1))), size + 1),
    }
    arrays = {name: np.zeros(shape, np.int64) for name, shape in shapes.items()}
    return Growth(elementary, unsatisfied, given_up=np.zeros(nodes, bool), **arrays)


@kernel(_nrt=False)
def _change(graph: TannerGraph, growth: Growth, variable: int, sign: int) -> None:
    """Count a variable that joins (+1) or leaves (−1) at its checks."""
    for edge in range(graph.starts[variable], graph.starts[variable + 1]):
        check = graph.neighbours[edge]
        before = growth.counts[check]
        growth.counts[check] += sign
        growth.counters[ODD] += 1 - 2 * (before & 1)
        if before == 0:
            growth.owners[check] = variable
        elif growth.elementary and max(before, before + sign) == 2:
            for link in range(graph.starts[check], graph.starts[check + 1]):
                growth.counts[graph.neighbours[link]] += sign
            growth.counters[STEPS] += graph.starts[check + 1] - graph.starts[check]
    growth.counters[STEPS] += graph.starts[variable + 1] - graph.starts[variable] + 1


@kernel(_nrt=False)
def _record(graph: TannerGraph, growth: Growth) -> None:
    size, odd, root = growth.counters[SIZE], growth.counters[ODD], growth.members[0]
    absorbing, alike, last = 1, 0, root
    for index in range(size):
        variable, satisfied = growth.members[index], 0
        for edge in range(graph.starts[variable], graph.starts[variable + 1]):
            satisfied += 1 - (growth.counts[graph.neighbours[edge]] & 1)
        if growth.elementary and satisfied < 2:
            return
        absorbing &= 2 * satisfied > graph.starts[variable + 1] - graph.starts[variable]
        alike += graph.ranks[variable] == graph.ranks[root]
        last = max(last, variable)
    growth.tally[size, odd, absorbing, alike] += graph.copies[last]
    example = growth.found[size, odd]
    if example < growth.examples.shape[2]:
        growth.found[size, odd] += 1
        growth.examples[size, odd, example, 0] = absorbing
        for index in range(size):
            growth.examples[size, odd, example, 1 + index] = growth.members[index]


@kernel(_nrt=False)
def _join(graph: TannerGraph, growth: Growth, variable: int) -> None:
    growth.members[growth.counters[SIZE]] = variable
    growth.counters[SIZE] += 1
    growth.counts[variable] += 1
    _change(graph, growth, variable, np.int64(1))
    if growth.counters[ODD] <= growth.max_unsatisfied:
        _record(graph, growth)


@kernel(_nrt=False)
def _branch(graph: TannerGraph, growth: Growth) -> None:
    """Open a frame on the odd check with the fewest candidates, unless the set cannot become one that is sought."""
    counters, histogram = growth.counters, growth.histogram
    room, rank = len(growth.members) - counters[SIZE], graph.ranks[growth.members[0]]
    excess = counters[ODD] - growth.max_unsatisfied  # Odd checks that new members must satisfy.
    if room == 0 or excess > room * (len(histogram) - 1):
        return
    counters[STAMP] += 1
    stamp, chosen, fewest = counters[STAMP], -1, len(graph.ranks)
    for touches in range(len(histogram)):
        histogram[touches] = 0
    for index in range(counters[SIZE]):
        member = growth.members[index]
        for edge in range(graph.starts[member], graph.starts[member + 1]):
            check = graph.neighbours[edge]
            if growth.counts[check] & 1 == 0 or growth.given_up[check] or growth.stamps[check] == stamp:
                continue
            growth.stamps[check] = stamp
            candidates = 0
            for link in range(graph.starts[check], graph.starts[check + 1]):
                variable = graph.neighbours[link]
                if growth.counts[variable] == 0 and graph.ranks[variable] >= rank:
                    before = growth.touches[variable] if growth.stamps[variable] == stamp else 0
                    growth.stamps[variable] = stamp
                    growth.touches[variable] = before + 1
                    histogram[before] -= 1
                    histogram[before + 1] += 1
                    candidates += 1
            counters[STEPS] += graph.starts[check + 1] - graph.starts[check]
            if candidates < fewest:
                chosen, fewest = check, candidates
    for touches in range(len(histogram) - 1, 0, -1):
        taken = min(room, histogram[touches])
        excess -= taken * touches
        room -= taken
    if chosen >= 0 and excess <= 0:
        _push(growth, chosen, graph.starts[chosen], np.int64(_NO_CHILD))


@kernel(_nrt=False)
def _push(growth: Growth, check: int, cursor: int, child: int) -> None:
    depth = growth.counters[DEPTH]
    growth.frames[depth, CHECK] = check
    growth.frames[depth, CURSOR] = cursor
    growth.frames[depth, CHILD] = child
    growth.frames[depth, MARK] = growth.counters[TRAIL]
    growth.counters[DEPTH] += 1


@kernel(_nrt=False)
def _may_give_up(graph: TannerGraph, growth: Growth, check: int) -> bool:
    """Whether one more check may stay unsatisfied, and its variable would keep two that can be satisfied."""
    if growth.counters[GIVEN_UP] == growth.max_unsatisfied:
        return False
    owner, left = growth.owners[check], 0
    for edge in range(graph.starts[owner], graph.starts[owner + 1]):
        left += not growth.given_up[graph.neighbours[edge]]
    return left > 2


@kernel(_nrt=False)
def start_growth(graph: TannerGraph, growth: Growth, root: int) -> int:
    """Begin at `root`. Returns the steps taken."""
    growth.counters[STEPS] = 0
    _push(growth, root, graph.starts[root + 1], root)  # A frame with no edge left to try.
    _join(graph, growth, root)
    _branch(graph, growth)
    return growth.counters[STEPS]


@kernel(_nrt=False)
def continue_growth(graph: TannerGraph, growth: Growth, budget: int) -> int:
    """Search on, and return the steps taken: fewer than `budget` if the search has ended."""
    counters, frames = growth.counters, growth.frames
    rank = graph.ranks[growth.members[0]]
    counters[STEPS] = 0
    while counters[DEPTH] and counters[STEPS] < budget:
        top = counters[DEPTH] - 1
        check, cursor, child = frames[top, CHECK], frames[top, CURSOR], frames[top, CHILD]
        if child >= 0:
            _change(graph, growth, child, np.int64(-1))
            counters[SIZE] -= 1
            growth.trail[counters[TRAIL]] = child  # Its own count stays, which keeps it out of the later branches.
            counters[TRAIL] += 1
        elif child == _GAVE_UP:
            growth.given_up[check] = False
            counters[GIVEN_UP] -= 1
        end = graph.starts[check + 1]
        while cursor < end and (
            growth.counts[graph.neighbours[cursor]] or graph.ranks[graph.neighbours[cursor]] < rank
        ):
            cursor += 1
        frames[top, CURSOR] = min(cursor + 1, end)
        if cursor < end:
            frames[top, CHILD] = graph.neighbours[cursor]
            _join(graph, growth, graph.neighbours[cursor])
            _branch(graph, growth)
        elif top and child != _GAVE_UP and _may_give_up(graph, growth, check):
            frames[top, CHILD] = _GAVE_UP
            growth.given_up[check] = True
            counters[GIVEN_UP] += 1
            _branch(graph, growth)
        else:
            while counters[TRAIL] > frames[top, MARK]:
                counters[TRAIL] -= 1
                growth.counts[growth.trail[counters[TRAIL]]] -= 1
            counters[DEPTH] -= 1
    return counters[STEPS]
