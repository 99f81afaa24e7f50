"""A slow, plainly written message-passing decoder. Both engines are tested against it.

It imports nothing from the package and calls none of its logic: it reads an algorithm as the plain data of its file,
and a code's matrix and sizes. It decodes one frame, one check at a time, and prunes nothing. Inside, LLRs are
log p(0)/p(1).
"""

import math
from collections import defaultdict
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np


class Result(NamedTuple):
    llr: np.ndarray
    check_updates: int
    iterations: int
    edge_updates: int
    latency: int
    messages: np.ndarray


def box_plus(magnitudes):
    """2 atanh(∏ tanh(m / 2)), by φ(m) = −log tanh(m / 2), which is its own inverse and keeps the digits of large m."""

    def phi(value):
        return math.log1p(2 / math.expm1(value)) if value > 0 else math.inf

    total = sum(map(phi, magnitudes))
    return phi(total) if total < 700 else 0.0


def linear_min_star(left, right):
    return min(left, right) + max(0.6 - 0.24 * (left + right), 0) - max(0.6 - 0.24 * abs(left - right), 0)


def min_star(rule, before, after):
    """The linear correction is not associative, so it goes in the manual's order."""
    if rule["correction"] == "exact":
        return box_plus(before + after)
    return max(reduce(linear_min_star, [reduce(linear_min_star, side) for side in (before, after[::-1]) if side]), 0)


# The unweighted magnitude that a rule sends, from those on the edges before and after. Tests add their own rules.
RULES = {
    "MinSum": lambda rule, before, after: min(before + after),
    "SelfCorrectedMinSum": lambda rule, before, after: min(before + after),
    "FixedPointMinSum": lambda rule, before, after: min(before + after),
    "LookupMinSum": lambda rule, before, after: min(before + after),
    "SumProduct": lambda rule, before, after: box_plus(before + after),
    "MinStar": min_star,
}


class Graph:
    """A code's checks and variables, with positions counted from the start or, if `mirrored`, from the end."""

    def __init__(self, code, mirrored=False):
        self.chain, self.z, self.mirrored = code.chain, code.z, mirrored
        self.columns = [row.tolist() for row in np.split(code.pcm.indices, code.pcm.indptr[1:-1])]
        self.rows = defaultdict(list)
        for row, columns in enumerate(self.columns):
            for column in columns:
                self.rows[column].append(row)
        z = self.z
        shifts = [sorted((c // z, (c - row) % z) for c in columns) for row, columns in enumerate(self.columns)]
        self.circulant = all(each == shifts[row - row % z] for row, each in enumerate(shifts))
        self.parallel_edges = any(len({row // z for row in rows}) < len(rows) for rows in self.rows.values())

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
        z = self.z
        order = sorted(
            self.columns[row], key=lambda c: (self.position(c), c // z, (c - row) % z if self.circulant else c)
        )
        whole = self.layer(self.chain.memory, row // z % self.chain.checks)[0]
        missing = len(self.columns[whole]) - len(order) if position < self.chain.memory else 0
        return {column: missing + place for place, column in enumerate(order)}


def entry(window, name, default, *index):
    """A table's value. An axis that is too short repeats its last value."""
    value = window["tables"].get(name, default)
    for place in index:
        value = value[min(place, len(value) - 1)] if isinstance(value, list) else value
    return value


def rule_at(window, *index):
    """The rule, with the values that tables give its fields in one update."""
    fields = {}
    for name, value in window["rule"].items():
        if isinstance(value, list):
            fields[name] = [entry(window, f"{name}_{place}", item, *index) for place, item in enumerate(value)]
        else:
            fields[name] = value if name == "type" else entry(window, name, value, *index)
    return fields


class State:
    """One frame's messages."""

    def __init__(self, code, rule, llr_max, llr, weight):
        self.rule, self.llr_max = rule, llr_max
        self.fixed = rule["type"] in ("FixedPointMinSum", "LookupMinSum")
        llr = np.asarray(llr, np.float32 if self.fixed else np.float64)
        llr = np.clip(-llr * llr.dtype.type(weight), -llr_max, llr_max)
        llr[code.known] = llr_max
        if self.fixed:
            self.limit = 2 ** (rule.get("channel_bits", rule["message_bits"]) - 1) - 1
            self.total_limit = 2 ** (rule["total_bits"] - 1) - 1
            units = np.rint(llr.astype(np.float32) * np.float32(1 / rule["step"]))
            self.channel = [int(x) for x in np.clip(units, -self.limit, self.limit)]
        else:
            self.limit, self.total_limit, self.channel = llr_max, math.inf, llr.tolist()
        self.total, self.decision = list(self.channel), list(self.channel)
        self.message, self.heard = defaultdict(int), defaultdict(int)
        self.check_updates = self.iterations = self.edge_updates = self.waited = 0

    def saturate(self, value):
        return max(-self.total_limit, min(self.total_limit, value))

    def check_rule(self, rule, values, place, weight, offset):
        """What a check that hears `values` sends on the edge at `place`. `rule` has its tables' values as fields."""
        sign = math.prod(-1 if value < 0 else 1 for value in values[:place] + values[place + 1 :])
        magnitudes = [min(abs(value), self.limit) for value in values]
        before, after = magnitudes[:place], magnitudes[place + 1 :]
        plain = RULES[rule["type"]](rule, before, after) if len(values) > 1 else self.limit
        if rule["type"] == "LookupMinSum":  # Each edge brings an index, and the least of the others goes out.
            thresholds = list(accumulate((round(each / rule["step"]) for each in rule["thresholds"]), max))
            indices = [sum(each >= threshold for threshold in thresholds) for each in before + after or [self.limit]]
            magnitude = max(round(rule["levels"][min(indices)] / rule["step"]), 0)
        elif self.fixed:
            weight = round(32 * weight)
            magnitude = max(plain * weight + 16 - round(weight * (offset / self.rule["step"])), 0) >> 5
        else:
            magnitude = weight * max(plain - offset, 0)
        return sign * min(magnitude, self.limit)

    def refresh(self, graph, column):
        self.total[column] = self.channel[column]
        for row in graph.rows[column]:
            self.total[column] = self.saturate(self.total[column] + self.message[row, column])

    def restart(self, graph, column):
        self.total[column] = self.channel[column]
        for row in graph.rows[column]:
            self.message[row, column] = self.heard[row, column] = 0

    def as_llr(self, values):
        return -np.array(values) * self.rule.get("step", 1.0)

    def output(self, values):
        return np.clip(self.as_llr(values), -self.llr_max, self.llr_max)


def unsatisfied(graph, values, rows):
    return any(sum(values[column] <= 0 for column in graph.columns[row]) % 2 for row in rows)


def soft_ber(state, graph, position):
    llr = state.output([state.total[c] for c in graph.variables(min(position, graph.chain.length - 1))])
    return np.mean(1 / (1 + np.exp(np.abs(llr))))


def update_layer(state, graph, window, front, position, check, iteration, in_place):
    """Update the z checks of one protograph check; return the variables whose messages changed."""
    where, changed = (iteration, (position - front) * graph.chain.checks + check), []
    for row in graph.layer(position, check):
        columns = graph.columns[row]
        held = {c: graph.position(c) < front and window["decided"] != "active" for c in columns}
        incoming = {
            c: state.total[c] * entry(window, "decision_weights", 1, *where)
            if held[c] and window["decided"] == "decision"
            else state.saturate(state.total[c] - state.message[row, c])
            for c in columns
        }
        heard = dict(incoming)
        for c in columns if state.rule["type"] == "SelfCorrectedMinSum" else ():
            if not held[c]:
                heard[c] = state.heard[row, c] = 0 if incoming[c] * state.heard[row, c] < 0 else incoming[c]
        slots, values = graph.slots(row, position), list(heard.values())
        for place, column in enumerate(columns):
            if held[column]:
                continue
            weight = entry(window, "weights", window["rule"].get("scale", 1), *where, slots[column], row % graph.z)
            offset = entry(window, "offsets", window["rule"].get("offset", 0), *where, slots[column])
            damping = entry(window, "damping", 0, *where)
            new = state.check_rule(rule_at(window, *where), values, place, weight, offset)
            state.message[row, column] = damping * state.message[row, column] + (1 - damping) * new
            if in_place:
                state.total[column] = state.saturate(incoming[column] + state.message[row, column])
            else:
                changed.append(column)
        state.edge_updates += len(columns)
    state.check_updates += 1
    return changed


def stop_of(window, chain):
    if window["early_stop"] is True:
        return {"type": "ParityStop", "positions": max(window["size"] // 2, chain.memory) + 1, "min_iter": 1}
    return window["early_stop"] or {"type": None}


def iterate(state, graph, window, front, keep=False):
    """One stage's iterations."""
    chain, stop = graph.chain, stop_of(window, graph.chain)
    positions = range(front, min(front + window["size"], chain.length + chain.memory))
    if window["messages"] == "reset" and not keep:
        for position in positions:
            for column in graph.variables(position):
                state.restart(graph, column)
    layered = window["schedule"] == "layered"
    asleep = dict.fromkeys(positions, 0)  # Iterations slept; 0 is awake.
    last = {p: soft_ber(state, graph, p) for p in positions} if stop["type"] == "SoftBerStop" else {}
    for iteration in range(window["num_iter"]):
        changed = []
        for position in (p for p in positions if not asleep[p]):
            for check in range(chain.checks):
                if entry(window, "active", True, iteration, (position - front) * chain.checks + check):
                    in_place = layered and not graph.parallel_edges
                    changed += update_layer(state, graph, window, front, position, check, iteration, in_place)
                while layered and changed:
                    state.refresh(graph, changed.pop())
        for column in set(changed):
            state.refresh(graph, column)
        state.iterations += 1
        if stop["type"] == "ParityStop" and iteration + 1 >= stop["min_iter"]:
            if not unsatisfied(graph, state.total, graph.checks(front, stop.get("positions", chain.memory + 1))):
                return
        elif stop["type"] == "SoftBerStop":
            now = {p: soft_ber(state, graph, p) for p in positions}
            if now[front] <= stop["target"]:
                return
            for p in positions:
                if asleep[p]:
                    asleep[p] = 0 if asleep[p] >= window["size"] else asleep[p] + 1
                elif now[p] > stop["improvement"] * last[p]:
                    asleep[p] = 1
            last = now
            if all(asleep.values()):
                asleep = dict.fromkeys(positions, 0)


def decide(state, graph, position):
    for column in graph.variables(position):
        state.decision[column] = state.total[column]


def grown(window, size, checks):
    """A larger window, each of whose positions has the table entries of the one at the same fraction of the way."""
    source = [position * window["size"] // size * checks + check for position in range(size) for check in range(checks)]
    tables = {name: table for name, table in window["tables"].items() if name not in ("type", "geometry")}
    tables = {name: [[row[min(i, len(row) - 1)] for i in source] for row in table] for name, table in tables.items()}
    return window | {"size": size, "tables": tables}


def retries(algorithm, chain):
    """(window, positions back) for each further attempt at a stalled stage."""
    window = algorithm.get("window")
    if algorithm["type"] == "WindowShift":
        yield window | {"num_iter": algorithm["max_iter"]}, algorithm["shift"]
    if algorithm["type"] == "WindowExtension":
        size, largest = window["size"], algorithm.get("max_size", 2 * window["size"])
        while size < largest:
            size = min(size + algorithm["step"], largest)
            yield grown(window, size, chain.checks), 0


def sweep(state, graph, algorithm, codeword, keep=False, stages=None):
    chain, plain = graph.chain, algorithm.get("window", algorithm)
    for front in range(stages or chain.length):
        window = plain
        if front == 0 and "warm_up" in window:
            changes = {"size": window["size"] - 1, "num_iter": window["warm_up"], "early_stop": False, "tables": {}}
            iterate(state, graph, window | changes, 0)
        if algorithm["type"] == "Adaptive" and front > 0:
            if algorithm["detector"] == "genie":
                error = any((state.decision[c] <= 0) != codeword[c] for c in graph.variables(front - 1))
            else:
                error = unsatisfied(graph, state.decision, graph.checks(front - 1, 1))
            window = window | {"tables": algorithm["breakwater"]} if error else window
        iterate(state, graph, window, front, keep)
        decide(state, graph, front)
        for window, back in retries(algorithm, chain):
            if not unsatisfied(graph, state.total, graph.checks(front, algorithm.get("positions", chain.memory + 1))):
                break
            growth = min(window["size"], chain.length) - min(plain["size"], chain.length)
            state.waited = max(state.waited, back + growth)
            for again in range(max(front - back, 0), front + 1):
                iterate(state, graph, window, again)
                decide(state, graph, again)


def run(code, algorithm, llr, codeword=None, stages=None):
    """Decode one frame. The counts are those without pruning."""
    graph, chain = Graph(code), code.chain
    algorithm = window = algorithm if isinstance(algorithm, dict) else algorithm.to_dict()
    while "window" in window:
        window = window["window"]
    state = State(
        code, window["rule"], window["llr_max"], llr, entry({"tables": {}} | window, "channel_weight", 1, 0, 0)
    )
    if algorithm["type"] == "BeliefPropagation":
        size = chain.length + chain.memory
        stop = algorithm["early_stop"] and {"type": "ParityStop", "positions": size, "min_iter": 1}
        window = {"tables": {}} | algorithm | {"size": size, "early_stop": stop, "messages": "keep", "decided": None}
        iterate(state, graph, window, 0)
        result = state.total
    elif algorithm["type"] == "ForwardBackward":
        sweep(state, graph, algorithm["window"], codeword)
        result = forward = list(state.decision)
        if unsatisfied(graph, forward, range(code.m)):
            for column in range(code.n) if algorithm["variant"] != "full" else ():
                state.restart(graph, column)
            backward = algorithm.get("backward", algorithm["window"])
            sweep(state, Graph(code, mirrored=True), backward, codeword, keep=algorithm["variant"] == "full")
            result, state.waited = state.decision, chain.length
            if algorithm["variant"] == "turbo":
                result = np.add(forward, result) - state.channel
    else:
        assert algorithm["type"] in ("Window", "Adaptive", "WindowShift", "WindowExtension")
        sweep(state, graph, algorithm, codeword, stages=stages)
        result = state.decision
    messages = state.as_llr([state.message[row, c] for row, columns in enumerate(graph.columns) for c in columns])
    latency = min(window["size"], chain.length) + state.waited
    return Result(state.output(result), state.check_updates, state.iterations, state.edge_updates, latency, messages)


def decode_frame(code, algorithm, llr, codeword=None, stages=None):
    """The soft output, the check updates and the iterations of one frame."""
    return run(code, algorithm, llr, codeword, stages)[:3]


def decode(code, algorithm, llr):
    """The soft output for `[frames, n]` LLRs."""
    return np.stack([run(code, algorithm, frame).llr for frame in np.asarray(llr)])
