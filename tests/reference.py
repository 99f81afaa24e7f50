"""A slow, plainly written message-passing decoder. Both engines are tested against it.

It shares no code with the package: it reads an algorithm's fields and a code's matrix, decodes one frame, one check
at a time, and prunes nothing. Inside, LLRs are log p(0)/p(1).
"""

import math
from collections import defaultdict

import numpy as np

import sionna_scldpc as sc


class Graph:
    """A code's checks and variables, with positions counted from the start or, if `mirrored`, from the end."""

    def __init__(self, code, mirrored=False):
        self.code, self.chain, self.z, self.mirrored = code, code.chain, code.z, mirrored
        self.columns = [row.tolist() for row in np.split(code.pcm.indices, code.pcm.indptr[1:-1])]
        self.rows = defaultdict(list)
        for row, columns in enumerate(self.columns):
            for column in columns:
                self.rows[column].append(row)

    def position(self, column):
        position = column // (self.z * self.chain.variables)
        return self.chain.length - 1 - position if self.mirrored else position

    def variables(self, position):
        if not 0 <= position < self.chain.length:
            return range(0)
        width = self.z * self.chain.variables
        position = self.chain.length - 1 - position if self.mirrored else position
        return range(position * width, (position + 1) * width)

    def layer(self, position, check):
        """The z rows of one protograph check."""
        count = self.chain.length + self.chain.memory
        if position >= count:
            return range(0)
        start = ((count - 1 - position if self.mirrored else position) * self.chain.checks + check) * self.z
        return range(start, start + self.z)

    def checks(self, first, count):
        layers = [self.layer(first + p, check) for p in range(count) for check in range(self.chain.checks)]
        return [row for layer in layers for row in layer]

    def slots(self, row, position):
        """Each column's place among the row's edges, counting those that the start of the chain cuts off."""
        z, circulant = self.z, self.code.circulants is not None
        order = sorted(self.columns[row], key=lambda c: (self.position(c), c // z, (c - row) % z if circulant else c))
        whole = self.layer(self.chain.memory, row // z % self.chain.checks)[0]
        missing = len(self.columns[whole]) - len(order) if position < self.chain.memory else 0
        return {column: missing + place for place, column in enumerate(order)}


def entry(table, default, *index):
    if table is None:
        return default
    return table[tuple(min(i, size - 1) for i, size in zip(index, table.shape, strict=False))]


class State:
    """One frame's messages."""

    def __init__(self, code, rule, llr_max, llr):
        self.rule, self.llr_max = rule, llr_max
        self.fixed = isinstance(rule, sc.FixedPointMinSum)
        llr = np.clip(-np.asarray(llr, np.float64), -llr_max, llr_max)
        llr[code.known] = llr_max
        if self.fixed:
            self.limit, self.total_limit = 2 ** (rule.message_bits - 1) - 1, 2 ** (rule.total_bits - 1) - 1
            units = np.rint(llr.astype(np.float32) * np.float32(1 / rule.step))
            self.channel = [int(x) for x in np.clip(units, -self.limit, self.limit)]
        else:
            self.limit, self.total_limit, self.channel = llr_max, math.inf, llr.tolist()
        self.total, self.decision, self.message = list(self.channel), list(self.channel), defaultdict(int)
        self.check_updates = self.iterations = 0

    def saturate(self, value):
        return max(-self.total_limit, min(self.total_limit, value))

    def check_rule(self, others, weight, offset):
        sign = math.prod(-1 if value < 0 else 1 for value in others)
        magnitudes = [min(abs(value), self.limit) for value in others]
        least = min(magnitudes, default=self.limit)
        if self.fixed:
            weight = round(32 * weight)
            magnitude = max(least * weight + 16 - round(weight * offset / self.rule.step), 0) >> 5
        elif isinstance(self.rule, sc.MinSum):
            magnitude = weight * max(least - offset, 0)
        else:
            product = math.prod(math.tanh(value / 2) for value in magnitudes)
            magnitude = weight * (2 * math.atanh(product) if magnitudes else self.limit)
        return sign * min(magnitude, self.limit)

    def refresh(self, graph, column):
        self.total[column] = self.channel[column]
        for row in graph.rows[column]:
            self.total[column] = self.saturate(self.total[column] + self.message[row, column])

    def restart(self, graph, column):
        self.total[column] = self.channel[column]
        for row in graph.rows[column]:
            self.message[row, column] = 0

    def output(self, values):
        return np.clip(-np.array(values) * (self.rule.step if self.fixed else 1.0), -self.llr_max, self.llr_max)


def unsatisfied(graph, values, rows):
    return any(sum(values[column] <= 0 for column in graph.columns[row]) % 2 for row in rows)


def soft_ber(state, graph, position):
    llr = state.output([state.total[c] for c in graph.variables(min(position, graph.chain.length - 1))])
    return np.mean(1 / (1 + np.exp(np.abs(llr))))


def update_layer(state, graph, window, front, position, check, iteration, in_place):
    """Update the z checks of one protograph check; return the variables whose messages changed."""
    tables, index, changed = window.tables, (position - front) * graph.chain.checks + check, []
    for row in graph.layer(position, check):
        held = {c: graph.position(c) < front and window.decided != "active" for c in graph.columns[row]}
        incoming = {
            c: state.total[c] * entry(tables.decision_weights, 1, iteration, index)
            if held[c] and window.decided == "decision"
            else state.saturate(state.total[c] - state.message[row, c])
            for c in graph.columns[row]
        }
        slots = graph.slots(row, position) if np.ndim(tables.weights) > 2 else defaultdict(int)
        for column in (c for c in incoming if not held[c]):
            weight = entry(tables.weights, window.rule.scale, iteration, index, slots[column], row % graph.z)
            offset = entry(tables.offsets, window.rule.offset, iteration, index)
            damping = entry(tables.damping, 0, iteration, index)
            new = state.check_rule([value for c, value in incoming.items() if c != column], weight, offset)
            state.message[row, column] = damping * state.message[row, column] + (1 - damping) * new
            if in_place:
                state.total[column] = state.saturate(incoming[column] + state.message[row, column])
            else:
                changed.append(column)
    state.check_updates += 1
    return changed


def iterate(state, graph, window, front, keep=False):
    """One stage's iterations."""
    chain, stop = graph.chain, window.stop
    positions = range(front, min(front + window.size, chain.length + chain.memory))
    if window.messages == "reset" and not keep:
        for position in positions:
            for column in graph.variables(position):
                state.restart(graph, column)
    parallel_edges = any(len({r // graph.z for r in rows}) < len(rows) for rows in graph.rows.values())
    layered = window.schedule == "layered"
    asleep = dict.fromkeys(positions, 0)  # Iterations slept; 0 is awake.
    last = {p: soft_ber(state, graph, p) for p in positions} if isinstance(stop, sc.SoftBerStop) else {}
    for iteration in range(window.num_iter):
        changed = []
        for position in (p for p in positions if not asleep[p]):
            for check in range(chain.checks):
                if entry(window.tables.active, True, iteration, (position - front) * chain.checks + check):
                    in_place = layered and not parallel_edges
                    changed += update_layer(state, graph, window, front, position, check, iteration, in_place)
                while layered and changed:
                    state.refresh(graph, changed.pop())
        for column in changed:
            state.refresh(graph, column)
        state.iterations += 1
        if isinstance(stop, sc.ParityStop) and iteration + 1 >= stop.min_iter:
            if not unsatisfied(graph, state.total, graph.checks(front, stop.positions or chain.memory + 1)):
                return
        elif isinstance(stop, sc.SoftBerStop):
            now = {p: soft_ber(state, graph, p) for p in positions}
            if now[front] <= stop.target:
                return
            for p in positions:
                if asleep[p]:
                    asleep[p] = 0 if asleep[p] >= window.size else asleep[p] + 1
                elif now[p] > stop.improvement * last[p]:
                    asleep[p] = 1
            last = now
            if all(asleep.values()):
                asleep = dict.fromkeys(positions, 0)


def decide(state, graph, position):
    for column in graph.variables(position):
        state.decision[column] = state.total[column]


def sweep(state, graph, algorithm, codeword, keep=False, stages=None):
    for front in range(stages or graph.chain.length):
        window = getattr(algorithm, "window", algorithm)
        if front == 0 and window.warm_up:
            shared = {name: getattr(window, name) for name in ("rule", "schedule", "decided")}
            iterate(
                state, graph, sc.Window(size=window.size - 1, num_iter=window.warm_up, early_stop=False, **shared), 0
            )
        if isinstance(algorithm, sc.Adaptive) and front > 0:
            if algorithm.detector == "genie":
                error = any((state.decision[c] <= 0) != codeword[c] for c in graph.variables(front - 1))
            else:
                error = unsatisfied(graph, state.decision, graph.checks(front - 1, 1))
            window = window.replace(tables=algorithm.breakwater) if error else window
        iterate(state, graph, window, front, keep)
        decide(state, graph, front)
        if isinstance(algorithm, sc.WindowShift):
            watched = graph.checks(front, algorithm.positions or graph.chain.memory + 1)
            if unsatisfied(graph, state.total, watched):
                for again in range(max(front - algorithm.shift, 0), front + 1):
                    iterate(state, graph, algorithm.repeat, again)
                    decide(state, graph, again)


def decode_frame(code, algorithm, llr, codeword=None, stages=None):
    """Return the soft output, the check updates (none pruned) and the iterations of one frame."""
    graph, chain, window = Graph(code), code.chain, algorithm
    while hasattr(window, "window"):
        window = window.window
    state = State(code, window.rule, window.llr_max, llr)
    if isinstance(algorithm, sc.BeliefPropagation):
        size = chain.length + chain.memory
        stop = algorithm.early_stop and sc.ParityStop(positions=size)
        shared = {name: getattr(algorithm, name) for name in ("num_iter", "rule", "schedule")}
        iterate(state, graph, sc.Window(size=size, early_stop=stop, **shared), 0)
        result = state.total
    elif isinstance(algorithm, sc.ForwardBackward):
        sweep(state, graph, algorithm.window, codeword)
        result = forward = list(state.decision)
        if unsatisfied(graph, forward, range(code.m)):
            for column in range(code.n) if algorithm.variant != "full" else ():
                state.restart(graph, column)
            backward = algorithm.backward or algorithm.window
            sweep(state, Graph(code, mirrored=True), backward, codeword, keep=algorithm.variant == "full")
            result = state.decision
            if algorithm.variant == "turbo":
                result = np.add(forward, result) - state.channel
    else:
        sweep(state, graph, algorithm, codeword, stages=stages)
        result = state.decision
    return state.output(result), state.check_updates, state.iterations


def decode(code, algorithm, llr):
    """The soft output for `[frames, n]` LLRs."""
    return np.stack([decode_frame(code, algorithm, frame)[0] for frame in np.asarray(llr)])
