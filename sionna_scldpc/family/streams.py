"""The shipped chains for endless streams, and their trained windows. scripts/make_streams.py makes the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import integer, real
from sionna_scldpc._files import read_json
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes._checks import whole_number
from sionna_scldpc.codes.chain import Chain, from_circulants
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.rules import LookupMinSum, MinSum, Rule

STEP = 1 / 3  # Of the lookups. The usual 1/4 caps their levels too low: the last updates then leave single wrong bits.
_LEAST_LATENCY = 20_000
_ROUNDING = 0.001  # So that 0.666 and 0.833 stand for 2/3 and 5/6.


@dataclass(frozen=True)
class Member:
    """The ensemble of one rate, which has one check a position, with its decoder and its liftings.

    Attributes:
        delays: For each variable, how many positions later each of its checks lies.
        window: Positions in the window.
        tables: For "min-sum" and each number of message bits: by name, a value for each update of a stage, in order.
            Under "places" stands the check that it updates, counted from the window's front.
        doping: As in `Code`, with protograph variables in place of bits.
        shifts: For each z, those of each position of a period, in the order of `delays`.
    """

    delays: list[list[int]]
    window: int
    tables: dict[str, dict[str, list[float]]]
    doping: tuple[int, int, float]
    shifts: dict[int, list[list[int]]]

    @cached_property
    def ensemble(self) -> Ensemble:
        span = range(max(map(max, self.delays)) + 1)
        return Ensemble([[delay in column for column in self.delays] for delay in span])

    def code(self, z: int, length: int, punctured: int = 0) -> Code:
        """The lifting of this size, without so many bits of each position's first variable."""
        chain = Chain(length, self.ensemble.memory, 1, len(self.delays))
        variable, delay = np.array([(index, each) for index, column in enumerate(self.delays) for each in column]).T
        position, shifts = np.arange(length)[:, None], np.array(self.shifts[z])
        parts = position + delay, position * chain.variables + variable, shifts[position[:, 0] % len(shifts)]
        pcm = from_circulants(f"length={length}", np.stack(parts, axis=2).reshape(-1, 3), *chain.shape(), z)
        hidden = position * chain.variables * z + np.arange(punctured) * z // max(punctured, 1)
        period, positions, variables = self.doping
        return Code(pcm, z=z, chain=chain, punctured=hidden.ravel(), doping=(period, positions, round(variables * z)))

    def scheduled(self, window: Window, updates: int, message_bits: int | None) -> Window:
        """The window with this member's order of updates, once or more, and evenly thinned out to so many."""
        own = self._tables(message_bits)["places"].astype(int)
        order = np.tile(own, math.ceil(updates / len(own))) * window.size // self.window
        places = order[np.rint(np.linspace(0, len(order) - 1, updates)).astype(int)]
        iterations = np.cumsum(np.diff(places, prepend=-1) <= 0)  # One ends where the order turns back.
        active = np.zeros((iterations[-1] + 1, window.size), bool)
        active[iterations, places] = True
        return window.replace(num_iter=len(active), early_stop=False).with_tables(active=active)

    def trained(self, window: Window, message_bits: int | None) -> Window:
        """The window with min-sum or a lookup, and with the tables of that.

        The member's own schedule gets each update's values. Any other gets them by their place in the window.
        """
        tables = self._tables(message_bits)
        own = tables.pop("places")
        order = np.argsort(own)
        middle = {name: float(row[order[len(order) // 2]]) for name, row in tables.items()}  # For the warm-up.
        rule: Rule = MinSum(middle.get("weights", 1), middle.get("offsets", 0))
        if message_bits:
            values, count = tuple(middle.values()), len(middle) // 2
            rule = LookupMinSum(message_bits, step=STEP, thresholds=values[:count], levels=values[count:])
        active = window.table("active", (window.num_iter, window.size))
        places = np.arange(window.size) * self.window / window.size
        for name, row in tables.items():
            tables[name] = np.interp(places, own[order], row[order])[None]
            if np.array_equal(active.nonzero()[1], own):
                tables[name] = tables[name].repeat(len(active), axis=0)
                tables[name][active] = row
        return window.replace(rule=rule).with_tables(**tables)

    def _tables(self, message_bits: int | None) -> dict[str, NDArray[np.float64]]:
        return {name: np.array(row) for name, row in self.tables[str(message_bits or "min-sum")].items()}


@cache
def members() -> list[Member]:
    """By rising rate."""
    saved = read_json(Path(__file__).with_name("data") / "stream-1.json", "family", 1)["members"]
    return msgspec.convert(saved, list[Member], str_keys=True)


def member_of(code: Code) -> Member | None:
    """The member whose ensemble this chain is a lifting of, going by its first position."""
    chain, z = code.chain, code.z
    if chain.checks != 1 or not chain.memory:
        return None
    shape = chain.memory + 1, 1, chain.variables
    entries = code.pcm[: shape[0] * z, : chain.variables * z].tocoo()
    components = np.zeros(shape, int)
    np.add.at(components, (entries.row // z, 0, entries.col // z), 1)
    return next((each for each in members() if np.array_equal(each.ensemble.components * z, components)), None)


def stream_code(rate: float, latency: int, *, length: int = 100) -> Code:
    """The shipped chain for a window that spans at most `latency` sent bits. `default_algorithm` gives that window.

    It is periodic and doped, so a stream can follow it for ever, and comes back if it loses its wave.

    Args:
        rate: From 2/3 to 0.9. Rates between 2/3, 3/4, 4/5 and so on puncture the one below. The doping then takes
            under 1 % of it: `StreamEncoder.coderate` is what remains.
        latency: 20,000 or more. The code is made for the largest of 20, 30, 45, 70, 100 and 200 thousand that fits.
        length: Positions in the terminated chain, which the layers and `decode` use. Its end costs some rate.

    >>> from sionna_scldpc import StreamEncoder
    >>> round(StreamEncoder(stream_code(0.8, 20_000), terminated=False).coderate, 2)
    0.8
    """
    rate, latency = real("rate", rate, 0.666, 0.9), whole_number("latency", latency)
    if latency < _LEAST_LATENCY:
        raise ValueError(f"latency={latency} is too short for a window to pay: use {_LEAST_LATENCY}, or link_code")
    member = [each for each in members() if each.ensemble.design_rate() <= rate + _ROUNDING][-1]
    variables, period = len(member.delays), len(next(iter(member.shifts.values())))
    z = max(z for z in member.shifts if z * variables * member.window <= latency)
    punctured = max(round(z * (variables - (variables - 1) / rate)), 0)
    return member.code(z, integer("length", length, max(member.ensemble.memory, period) + 1), punctured)
