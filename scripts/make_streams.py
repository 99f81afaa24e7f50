"""Make the ensembles, trained windows and liftings of `stream_code`.

    python scripts/make_streams.py build/stream-1.json

For each rate, annealing moves the edges, the coupling width, the window, and two decoders at a work of 68 together: the
order of their updates, and each update's table. The score is density evolution through a bad stretch of the channel,
which stands for a finite size: of min-sum, of 4-bit messages, and of belief propagation without a limit. Decoders of 3
and 2 bits then follow on that ensemble. No noise is drawn, so none can be overfitted.
It resumes from the members in its output. A shipped family is frozen: another search goes under another name.
"""

import argparse
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numba
import numpy as np

import sionna_scldpc as sc
from sionna_scldpc._files import read_json, write_json
from sionna_scldpc.analysis.evolution import scale_of
from sionna_scldpc.family.streams import STEP, Member
from sionna_scldpc.kernels.evolution import GRID

SEED = 0
WORK, LATENCY, LENGTH = 68, 100_000, 100  # What the search is for.
LATENCIES = (20_000, 30_000, 45_000, 70_000, 100_000, 200_000)
DEGREES, WIDEST = (4, 6), 32  # Of a variable, and of the window. Degree 3 gained nothing, and has a floor.
LIFTING_PERIODS, DOPING_PERIOD = (5, 6, 8, 10, 12), 480
UNLIMITED_SHARE, DB_A_DELAY = 0.5, 0.004  # Of the score. A wider coupling needs more doping.

# (depth in dB × √bits, width in windows, the most BER): a bad stretch that comes once in about 1e7 bits must leave no
# wrong position, and nor must the plain channel. The depth was set by Monte Carlo on the (4, 20) chain.
STRETCHES = ((42, 0.2, 1e-4), (0, 0.2, 2e-8), (42, 0.4, 1e-4))
# Too few updates after the wave leave single wrong bits, which are a floor. So a usual stretch, a little above the
# waterfall, must give a low BER. By message bits: the dB above it, and that BER.
USUAL_STRETCH, TAILS = (12, 0.2), {None: (0.35, 1e-15), 4: (0.19, 1e-15), 3: (0.3, 1e-11), 2: (0.4, 1e-9)}
LOGS_A_DB, TAIL_LOGS_A_DB = 120, 60  # About how fast the logarithm of such a BER falls.

# Min-sum in floats, as a lookup: the bounds of the least magnitude, and what stands for each range.
BOUNDS = (0.45, 0.9, 1.4, 2, 2.7, 3.5, 4.5, 5.7, 7.2, 9.5, 13)
MIDDLES = (0.22, 0.67, 1.14, 1.69, 2.33, 3.08, 3.97, 5.06, 6.4, 8.2, 11, 15)
TOP = 31 * STEP  # The largest message of `LookupMinSum`.

# A density is its transform E[exp(s x)] at these s: a Fourier series of the density times exp(−x / 2), which keeps
# the tiny chance of a wrong sign precise. The channel's Gaussian makes the series of any sum short.
TERMS, SPAN = 24, 88.0
EXPONENTS = 2j * np.pi * (np.arange(TERMS) + 0.5) / SPAN - 0.5


@numba.njit(fastmath=True)
def sum_of(out, channel, messages, first, end, without):
    for term in range(2 * TERMS):
        out[term] = channel[term]
    for edge in range(first, end):
        if edge != without:
            for term in range(TERMS):
                real, imaginary = out[term], out[TERMS + term]
                out[term] = real * messages[edge, term] - imaginary * messages[edge, TERMS + term]
                out[TERMS + term] = real * messages[edge, TERMS + term] + imaginary * messages[edge, term]


@numba.njit(fastmath=True)
def worst_ber(delays, owners, firsts, channel, checks, kinds, ends, rows, waves, limit):
    """Density evolution of a lookup's updates, in order. `ends[step]` is the position that is then decided, or −1."""
    edges, levels = len(delays), waves.shape[2]
    messages, series, worst = np.zeros((len(channel), edges, 2 * TERMS)), np.empty(2 * TERMS), 0.0
    messages[:, :, :TERMS] = 1
    # For each threshold, the probability of reaching it, plain and weighted by the sign; and products over edges.
    reach, before, after = np.ones((edges, 2, levels)), np.ones((edges + 1, 2, levels + 1)), np.ones((2, levels + 1))
    before[:, :, levels] = 0
    for step in range(len(checks)):
        check, kind = checks[step], kinds[step]
        for edge in range(edges):
            position, owner = check - delays[edge], owners[edge]
            if position >= 0:
                sum_of(series, channel[position], messages[position], firsts[owner], firsts[owner + 1], edge)
            for level in range(levels):
                high = low = 0.0
                for term in range(2 * TERMS):
                    high += rows[kind, level, term] * series[term]
                    low += rows[kind, levels + level, term] * series[term]
                low, high = (max(low, 0.0), max(high, low, 0.0)) if position >= 0 else (0.0, 0.0)
                reach[edge, 0, level], reach[edge, 1, level] = 1 - high + low, 1 - high - low
                for signed in range(2):
                    before[edge + 1, signed, level] = before[edge, signed, level] * reach[edge, signed, level]
        after[:, :levels] = 1
        for edge in range(edges - 1, -1, -1):
            position = check - delays[edge]
            if position >= 0:
                for term in range(2 * TERMS):
                    series[term] = 0
                for level in range(levels):
                    even = before[edge, 0, level] * after[0, level] - before[edge, 0, level + 1] * after[0, level + 1]
                    odd = before[edge, 1, level] * after[1, level] - before[edge, 1, level + 1] * after[1, level + 1]
                    right, wrong = (even + odd) / 2, max(even - odd, 0.0) / 2
                    for term in range(2 * TERMS):
                        series[term] += right * waves[0, kind, level, term] + wrong * waves[1, kind, level, term]
                    after[0, level] *= reach[edge, 0, level]
                    after[1, level] *= reach[edge, 1, level]
                for term in range(2 * TERMS):
                    messages[position, edge, term] = series[term]
        if ends[step] >= 0:
            decided, ber = ends[step], 0.0
            for owner in range(len(firsts) - 1):
                sum_of(series, channel[decided], messages[decided], firsts[owner], firsts[owner + 1], -1)
                ber += (rows[0, 0] * series).sum() / (len(firsts) - 1)
            worst = max(worst, ber)
            if worst > limit:
                return worst * (1 + ends[-1] - decided)  # The sooner a wave is lost, the worse.
    return worst


@numba.njit(inline="always")
def dual(table, value):
    """As in kernels/evolution.py: the top bits of a float are its place in `GRID`."""
    bits = np.float64(min(max(value, GRID[0]), GRID[-2])).view(np.int64)
    index = (bits - np.float64(GRID[0]).view(np.int64)) >> 43
    return table[index] + (table[index + 1] - table[index]) * ((bits & ((1 << 43) - 1)) * 2.0**-43)


@numba.njit(fastmath=True)
def ideal_survives(table, delays, owners, channel, window):
    """EXIT analysis of a window with 40 layered iterations a stage, or as few as decode its target."""
    memory, messages, duals = delays.max(), np.zeros((len(channel), len(delays))), np.empty(len(delays))
    totals = np.full((len(channel) + memory, owners[-1] + 1), 50.0)
    totals[memory:] = channel.reshape(-1, 1)
    for front in range(len(channel) - window):
        for _ in range(40):
            for check in range(front, front + window):
                for edge, delay in enumerate(delays):
                    duals[edge] = dual(table, totals[check + memory - delay, owners[edge]] - messages[check, edge])
                total = duals.sum()
                for edge, delay in enumerate(delays):
                    growth = min(dual(table, total - duals[edge]), 12.0) - messages[check, edge]
                    messages[check, edge] += growth
                    totals[check + memory - delay, owners[edge]] += growth
            if totals[front + memory].min() > 9:
                break
        if totals[front + memory].min() < 7:
            return False
    return True


def parts(values):
    return np.concatenate([values.real, values.imag], axis=-1)


def least(works, low, high):
    while high - low > 0.001:
        low, high = (low, middle) if works(middle := (low + high) / 2) else (middle, high)
    return high


@dataclass(frozen=True)
class Decoder:
    """A stage's updates as (place, weight, offset, stretch), and the ranges of a magnitude, which `stretch` scales."""

    bits: int | None
    updates: tuple
    bounds: tuple = BOUNDS
    middles: tuple = MIDDLES

    def lookup(self):
        """Its thresholds and levels, `[update, index]`."""
        _, weights, offsets, stretches = np.array(self.updates).T[..., None]
        stretches = stretches if self.bits else np.ones_like(stretches)
        thresholds, levels = stretches * self.bounds, weights * np.maximum(stretches * self.middles - offsets, 0)
        if not self.bits:
            return thresholds, levels
        return [np.clip(np.rint(each / STEP) * STEP, low, TOP) for each, low in ((thresholds, STEP), (levels, 0))]

    def with_bits(self, bits):
        bounds = np.array([0, *sc.LookupMinSum(bits).thresholds])
        middles = (bounds + np.append(bounds[1:], 2 * bounds[-1] + 1)) / 2
        return Decoder(bits, self.updates, tuple(bounds[1:].tolist()), tuple(middles.round(3).tolist()))

    def tables(self):
        places, weights, offsets, _ = map(list, zip(*self.updates, strict=True))
        if not self.bits:
            return {"places": places, "weights": weights, "offsets": offsets}
        tables = {"places": places}
        for name, table in zip(("thresholds", "levels"), self.lookup(), strict=True):
            tables |= {f"{name}_{index}": row.round(3).tolist() for index, row in enumerate(table.T)}
        return tables


@dataclass(frozen=True)
class Design:
    """An ensemble as each variable's delays, and a window."""

    delays: tuple
    window: int

    @property
    def memory(self):
        return max(map(max, self.delays))

    @property
    def budget(self):
        """The edge updates of a terminated chain, for each copy of the protograph."""
        return WORK * (LENGTH * (len(self.delays) - 1) - self.memory)

    def edges(self):
        sizes = list(map(len, self.delays))
        return np.concatenate(self.delays), np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])

    def channel(self, ebno_db, depth, width):
        """Es/N0 at each position."""
        dip = np.exp(-0.5 * ((np.arange(9 * self.window // 2) / self.window - 2.3) / width) ** 2)
        dip *= depth / math.sqrt(dip @ dip * LATENCY / self.window)
        return (1 - 1 / len(self.delays)) * 10 ** ((ebno_db - dip) / 10)

    @cache  # noqa: B019
    def price(self):
        """What it adds to the score: the Eb/N0 that belief propagation needs, and the doping."""
        table, (delays, owners, _) = scale_of("awgn").duals, self.edges()
        low = sc.shannon_limit(1 - 1 / len(self.delays)) + 0.15
        for width in (0.2, 0.1, 0.4):

            def works(ebno_db, width=width):
                return ideal_survives(table, delays, owners, self.channel(ebno_db, 42, width), self.window)

            low = low if works(low) else least(works, low, low + 0.25)
        return UNLIMITED_SHARE * low + DB_A_DELAY * self.memory

    def need(self, decoder, near, limit=math.inf):
        """The Eb/N0 that a decoder needs, estimated from one that is `near`. It gives up at `limit`."""
        (delays, owners, firsts), window = self.edges(), self.window
        places = np.array([place for place, *_ in decoder.updates])
        reached = np.cumsum([0, *(delays <= np.arange(window)[:, None]).sum(axis=1)])
        warm_up = (self.budget - LENGTH * len(delays) * len(places) + reached[places].sum()) // reached[window - 1]
        fronts, lead = np.arange(7 * window // 2)[:, None], min(warm_up, len(places)) * (window - 1)
        checks = np.append(np.arange(lead) % (window - 1), fronts + places)
        kinds = np.append(np.full(lead, np.argsort(places)[len(places) // 2]), 0 * fronts + np.arange(len(places)))
        ends = np.append(np.full(lead, -1), np.where(np.arange(len(places)) == len(places) - 1, fronts, -1))
        thresholds, levels = decoder.lookup()
        points = np.pad(thresholds - (STEP / 2 if decoder.bits else 0), [(0, 0), (1, 0)])
        points, turns = np.hstack([points, -points])[..., None], -EXPONENTS.conj()
        below = parts(np.exp(turns * points) / turns * 2 / SPAN)  # The series' integral up to each point.
        waves = parts(np.exp(EXPONENTS * np.multiply.outer([1, -1], levels)[..., None]))
        tests = [(*each, 0, LOGS_A_DB) for each in STRETCHES]
        margin, most = TAILS[decoder.bits]
        tests.insert(1, (*USUAL_STRETCH, most, margin, TAIL_LOGS_A_DB))
        found = -math.inf
        for depth, width, most, margin, slope in tests:
            mean = 4 * self.channel(near + margin, depth, width)[:, None]
            channel = parts(np.exp(mean * (EXPONENTS + EXPONENTS**2)))
            give_up = most * math.exp(slope * min(limit - near, 0.1))
            ber = worst_ber(delays, owners, firsts, channel, checks, kinds, ends, below, waves, give_up)
            if (found := max(found, near + math.log(max(ber / most, 1e-9)) / slope)) > limit:
                break
        return found

    def fitted(self, decoder, rng):
        """The decoder within this window, with as many updates as the work allows."""
        updates, count = list(decoder.updates), self.budget // (LENGTH * sum(map(len, self.delays)))
        while len(updates) > count:
            updates.pop(rng.integers(len(updates)))
        while len(updates) < count:
            updates.insert(rng.integers(len(updates)), updates[rng.integers(len(updates))])
        updates = tuple((int(np.clip(place, 0, self.window - 1)), *rest) for place, *rest in updates)
        return replace(decoder, updates=updates)


def moved_design(design, decoders, rng):
    """With an edge or a position more, fewer or elsewhere. Outside the search, as they were."""
    columns, window, move = list(map(list, design.delays)), design.window, rng.integers(5)
    column = columns[rng.integers(len(columns))]
    if move <= 2:
        column.pop(rng.integers(len(column)))
    if 1 <= move <= 3:
        column.append(rng.integers(-1, design.memory + 2))
    step, at = (int(rng.choice([-1, 1])), rng.integers(window)) if move == 4 else (0, 0)
    delays = tuple(tuple(sorted(int(delay - min(column)) for delay in column)) for column in columns)
    if window + step > WIDEST or any(not DEGREES[0] <= len(set(each)) == len(each) <= DEGREES[1] for each in delays):
        return design, decoders
    shifted = ([(place + step * (place >= at), *rest) for place, *rest in each.updates] for each in decoders)
    design = Design(delays, window + step)
    return design, [design.fitted(replace(each, updates=next(shifted)), rng) for each in decoders]


def moved_decoder(design, decoder, rng):
    updates, index = list(decoder.updates), rng.integers(len(decoder.updates))
    move = rng.choice(["place", "place", "order", "weight", "weight", *["stretch", "ranges"] * bool(decoder.bits)])
    if move == "ranges":
        ranges = np.array([*decoder.bounds, *decoder.middles])
        ranges = (ranges * np.exp(rng.normal(0, 0.06, len(ranges)) * (rng.random(len(ranges)) < 0.25))).round(3)
        bounds, middles = (tuple(np.sort(each).tolist()) for each in np.split(ranges, [len(decoder.bounds)]))
        return replace(decoder, bounds=bounds, middles=middles)
    if move == "place":
        updates[index] = (updates[index][0] + rng.choice([-2, -1, 1, 2]), *updates[index][1:])
    elif move == "order":
        updates.insert(rng.integers(len(updates)), updates.pop(index))
    else:
        table, change = np.array(updates), rng.normal(0, 0.04)
        shares = np.exp(-0.5 * ((table[:, :1] - table[index, 0]) / rng.choice([0.3, 2, 20])) ** 2)
        steps = [0, 0, 2 * change] if move == "stretch" else [change, rng.normal(1.5 * change, 0.05), 0]
        table[:, 1:] = np.clip(table[:, 1:] + shares * steps, 0, 2).round(3)
        updates = table.tolist()
    return design.fitted(replace(decoder, updates=updates), rng)


def anneal(design, decoders, steps, heat, rng, *, frozen=False):
    """Lower the sum of the Eb/N0 that the decoders need, plus the design's price. Return the last state."""
    decoders = [design.fitted(each, rng) for each in decoders]
    low = sc.shannon_limit(1 - 1 / len(design.delays))
    nears = [least(lambda at, each=each: design.need(each, at, at) < at, low, low + 2.5) for each in decoders]
    needs = list(map(design.need, decoders, nears))
    for step in range(steps):
        other, others, found = design, list(decoders), list(needs)
        if not frozen and rng.random() < 0.25:
            other, others = moved_design(design, decoders, rng)
        else:
            index = rng.integers(len(others))
            others[index] = moved_decoder(design, others[index], rng)
        slack = heat * (1 - step / steps) ** 2 * rng.exponential()
        for index, decoder in enumerate(others):
            if (other, decoder) != (design, decoders[index]) and slack > -heat:
                found[index] = other.need(decoder, nears[index], needs[index] + slack + heat)
                slack -= found[index] - needs[index]
        if slack > -heat and slack > other.price() - design.price():
            design, decoders, needs = other, others, found
            for index, decoder in enumerate(decoders):
                if abs(needs[index] - nears[index]) > 0.003:
                    nears[index] = needs[index]
                    needs[index] = design.need(decoder, nears[index])
    ideal = (design.price() - DB_A_DELAY * design.memory) / UNLIMITED_SHARE
    figures = ", ".join(f"{need:.3f} dB with {each.bits} bits" for need, each in zip(needs, decoders, strict=True))
    print(f"rate {1 - 1 / len(design.delays):.3f}: {figures}, {ideal:.3f} dB without a limit", flush=True)
    return design, decoders


def lifting_period(delays):
    """The least in which no variable has two pairs of checks a period apart. Those force (12, 8) absorbing sets."""
    return next(p for p in LIFTING_PERIODS if all(len({each % p for each in own}) > len(own) - 2 for own in delays))


def lifted(ensemble, z, period):
    """The shifts of the first of a few liftings with the fewest small trapping sets, and what the checks found."""
    found = []
    for seed in range(SEED, SEED + 3):
        code = ensemble.lift(z=z, length=3 * (ensemble.memory + 1), seed=seed, period=period, girth=6)
        counts = sc.trapping_sets(code, max_size=5, max_unsatisfied=4).counts
        found.append((sum(counts.values()) // z, seed, code, dict(counts)))
        if not counts:
            break
    *_, code, counts = min(found)
    light = sc.light_codewords(code)
    assert light.lower_bound > 6 and (light.weight or math.inf) > 20, light
    check, variable, shift = code.circulants[code.circulants[:, 1] < period * code.chain.variables].T
    report = f"girth {code.girth}; codewords: {light}; (a, b) sets up to (5, 4): {counts}"
    print(f"  z = {z}: {report}", flush=True)
    return shift[np.lexsort((check, variable))].reshape(period, -1).tolist(), report


def member(variables):
    """The data of one rate."""
    rng, start = np.random.default_rng([SEED, variables]), START.delays
    design, decoders = replace(START, delays=tuple(start[3 * each % len(start)] for each in range(variables))), DECODERS
    if variables != len(start):
        design, decoders = anneal(design, decoders, 2500, 0.0015, rng)
    # Doping and puncturing take the first variables.
    design = replace(design, delays=tuple(sorted(design.delays, key=len, reverse=True)))
    for bits in (3, 2):
        decoders = [*decoders, *anneal(design, [decoders[0].with_bits(bits)], 700, 0.001, rng, frozen=True)[1]]
    tables = {str(each.bits or "min-sum"): each.tables() for each in decoders}
    return with_liftings({"delays": design.delays, "window": design.window, "tables": tables})


def with_liftings(data):
    """The data with its doping, and its shifts for each latency."""
    ensemble, repeat = Member(**data, doping=(), shifts={}).ensemble, lifting_period(data["delays"])
    small = ensemble.lift(z=4, length=20, girth=4, period=repeat)
    period, positions, bits = sc.doped_stream(small, data["window"], margin_db=0.1).doping
    sizes = [latency // (data["window"] * len(data["delays"])) for latency in LATENCIES]
    shifts, checks = zip(*(lifted(ensemble, z, repeat) for z in sizes), strict=True)
    data["doping"] = max(period, DOPING_PERIOD), positions, bits / 4
    return data | {"shifts": dict(zip(map(str, sizes), shifts, strict=True)), "checks": checks}


# Rate 0.8, from which the others set out: where longer walks of these moves from the (4, 20) chain came to rest.
START = Design(((0, 3, 4, 6, 8), (0, 3, 4, 6, 8), (0, 1, 4, 6), (0, 2, 4, 6), (0, 1, 4, 6)), 25)
DECODERS = [
    Decoder(
        None,
        (
            (7, 0.893, 0.0, 1.0),
            (11, 0.886, 0.164, 1.0),
            (14, 0.804, 0.178, 1.0),
            (10, 0.871, 0.056, 1.0),
            (24, 0.65, 0.389, 1.0),
            (6, 0.928, 0.013, 1.0),
            (9, 0.886, 0.011, 1.0),
            (13, 0.862, 0.257, 1.0),
            (16, 0.779, 0.312, 1.0),
            (20, 0.659, 0.304, 1.0),
            (4, 0.915, 0.0, 1.0),
            (18, 0.741, 0.31, 1.0),
        ),
    ),
    Decoder(
        4,
        (
            (11, 1.082, 0.468, 0.825),
            (24, 0.952, 0.894, 0.833),
            (7, 1.335, 0.917, 1.262),
            (10, 1.193, 0.741, 1.162),
            (16, 0.99, 0.597, 0.689),
            (13, 1.138, 0.923, 1.159),
            (9, 1.24, 0.966, 1.317),
            (6, 1.155, 0.753, 1.822),
            (18, 1.03, 0.862, 0.954),
            (15, 1.263, 0.899, 0.859),
            (4, 1.067, 0.342, 1.883),
            (21, 0.869, 0.703, 0.807),
        ),
        (0.297, 0.87, 1.449, 2.365, 3.076, 4.301, 6.457),
        (0.22, 0.925, 1.384, 1.873, 2.532, 3.234, 4.281, 5.891),
    ),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    path = parser.parse_args().output
    saved = read_json(path, "family", 1)["members"] if path.exists() else []
    members = {len(each["delays"]): each for each in saved}
    for variables in (5, 3, 10, 4, 6, 7, 8, 9):
        if variables not in members:
            members[variables] = member(variables)
            write_json(path, "family", 1, {"members": [members[each] for each in sorted(members)]})


if __name__ == "__main__":
    main()
