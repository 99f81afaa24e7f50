"""A decoder layer's whole function in `keras.ops`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from keras import ops, tree

from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import loops
from sionna_scldpc.layers.ops.arithmetic import Arithmetic, parameter_keys, straight_through
from sionna_scldpc.layers.ops.check_update import CheckUpdate
from sionna_scldpc.layers.ops.graph import WindowPair, edges
from sionna_scldpc.layers.ops.stage import State, WindowStage
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.task import Tensor, Tensors

_CACHED_VALUES = 2**15
_FEWEST_FRAMES = 4


def table_keys(window: Window) -> dict[str, str]:
    """The key of each table among the engine's tensors."""
    return {name: name for name in TABLES} | parameter_keys(window.rule)


@dataclass(frozen=True)
class DecodingProgram:
    """`[frames, sent bits]` LLRs to the layer's output. A frame that holds a NaN becomes NaN.

    The weights are the variables of the tables, and then those of `check_update`. The constants are the rest of
    the tables, and in a backward pass the "upstream" gradient.

    Attributes:
        stateful: Whether the state follows the LLRs, in the input and in the output.
    """

    ports: Ports
    windows: WindowPair
    dtype: str
    gradient_limit: float | None
    check_update: CheckUpdate | None
    stateful: bool

    @property
    def cached_frames(self) -> int | None:
        """How many frames a CPU should decode at a time, to keep a step's values in its cache. None for all."""
        if self.windows.plain.schedule == "flooding":  # Its steps outgrow the cache anyway, and gain from long rows.
            return None
        step = self.ports.code.z * max(int(np.diff(self.ports.code.pcm.indptr).max()), 1)
        return max(2 ** (_CACHED_VALUES // step).bit_length() // 2, _FEWEST_FRAMES)

    def __call__(self, x: Tensor, weights: Sequence[Tensor], constants: Tensors) -> Tensor:
        ports, window, length = self.ports, self.windows.plain, len(self.ports.inputs)
        arithmetic = Arithmetic(window.rule, window.llr_limit, self.dtype, self._limits(constants), self.check_update)
        tables = self._tables(weights, constants, arithmetic)
        channel_weight = tables.pop("channel_weight", None)
        decoder = _ChainDecoder(ports.code, self.windows, arithmetic, tables)

        given = ops.transpose(x)
        llr, erased = given[:length], ops.zeros_like(given[:1])
        if channel_weight is not None:  # An infinite LLR would spoil the weight's gradient.
            largest = 2 * window.llr_limit / TABLES["channel_weight"].bounds[0]
            llr = arithmetic.clip(llr, largest) * channel_weight[0, 0, 0, 0]
        rows = ops.concatenate([llr, erased, erased - window.llr_limit])
        channel = arithmetic.from_llr(ops.take(rows, ports.sources.astype(np.int32), axis=0))
        if self.windows.whole_chain:
            totals, planes = decoder.whole(channel, arithmetic.from_state(given[length:]) if self.stateful else None)
        else:
            totals = decoder.sliding(channel)
        soft = arithmetic.to_llr(totals - channel if ports.extrinsic else totals)

        output = ops.take(soft, ports.outputs.astype(np.int32), axis=0)
        output = ops.cast(output >= 0, self.dtype) if ports.hard_out else output
        if ports.return_converged:
            output = ops.concatenate([output, decoder.converged(totals)[None]])
        invalid = ops.any(ops.isnan(given[:length]), axis=0)
        if self.stateful:
            output = ops.concatenate([output, arithmetic.to_state(planes)])
            invalid = invalid | ~ops.all(ops.isfinite(given[length:]), axis=0)
        return ops.transpose(ops.where(invalid, np.nan, output))

    def _limits(self, constants: Tensors) -> Tensor | None:
        """For each frame, the most that a check passes back to an edge."""
        if self.gradient_limit is None or "upstream" not in constants:
            return None
        return ops.max(ops.abs(constants["upstream"]), axis=1) * self.gradient_limit

    def _tables(self, weights: Sequence[Tensor], constants: Tensors, arithmetic: Arithmetic) -> Tensors:
        keys = table_keys(self.windows.plain)
        tables = {key: constants[key] for key in (*keys.values(), "adaptive") if key in constants}
        count = len(weights) - (len(self.check_update.variables) if self.check_update else 0)
        if network := [ops.cast(ops.reshape(weight, (-1,)), self.dtype) for weight in weights[count:]]:
            tables["network"] = ops.concatenate(network)
        flat = ops.pad(ops.concatenate(weights[:count]), [(1, 0)]) if count else None
        for name, kind in self.windows.plain.table_kinds.items():
            if (sources := constants.get(f"{keys[name]}_source")) is not None:
                table = tables[keys[name]] + ops.take(flat, sources, axis=0)
                if kind.bounded:  # A PyTorch optimiser applies no constraint.
                    table = straight_through(ops.clip(table, *map(arithmetic.number, kind.bounds)), table)
                tables[keys[name]] = table
        return tables


class _ChainDecoder:
    """Turns `[n, frame]` channel values into totals of that shape, both in the format of `arithmetic`.

    The graph holds one stage of the window, so its size does not depend on the chain's length.

    Args:
        tables: `[iteration, layer, window, slot, copy]`, where all axes but the second may be shared. With two windows,
            a scalar "adaptive" of 1 lets a failed parity check switch to the second. A "network" holds the variables
            of a user's check update.
    """

    def __init__(self, code: Code, windows: WindowPair, arithmetic: Arithmetic, tables: Tensors) -> None:
        self.windows, self.arithmetic, self.chain = windows, arithmetic, code.chain
        self.adaptive = tables.get("adaptive")
        self.network = {"network": tables["network"]} if "network" in tables else {}
        tables = {name: table for name, table in tables.items() if name not in ("adaptive", "network")}
        iterations = ops.arange(max(windows.num_iter, 1), dtype="int32")
        self.tables = {name: ops.take(t, ops.minimum(iterations, t.shape[0] - 1), axis=0) for name, t in tables.items()}
        is_users = arithmetic.check_update is not None
        self.edges = edges(code, is_users or any(table.shape[3] > 1 for table in tables.values()), is_users)
        self.width = self.edges.position_width
        self.behind = self.chain.memory * self.width  # Variables before the front.

    def _blank(self, positions: int, calm: Tensor) -> list[Tensors]:
        """The planes of checks that have not been updated. `calm` is a 0 for each frame."""
        shapes = [(positions * len(group.checks), *group.columns.shape[2:], 1) for group in self.edges.groups]
        return [dict.fromkeys(self.arithmetic.planes, ops.zeros(each, self.arithmetic.dtype) + calm) for each in shapes]

    def _spanning(self, values: Tensor) -> tuple[WindowStage, Tensor]:
        """The stage that holds the whole code, and `[n, frame]` values as its variables."""
        windows = self.windows
        if not windows.whole_chain:
            windows = WindowPair(self.chain, (Window(size=self.chain.check_positions),))
        stage = WindowStage(windows, self.arithmetic, self.edges, 0, ops.zeros_like(values[0]))
        return stage, ops.pad(values, [(self.behind, self.behind), (0, 0)])

    def converged(self, totals: Tensor) -> Tensor:
        """1 for each frame whose decisions satisfy every check, else 0."""
        stage, totals = self._spanning(totals)
        return 1 - stage.unsatisfied(totals, self.chain.check_positions)

    def whole(self, channel: Tensor, start: Tensors | None) -> tuple[Tensor, Tensors]:
        """One stage over the whole code. The planes that it can `start` from, and ends with, are `[edge, frame]`."""
        stage, base = self._spanning(channel)
        numbers = [group.numbers[:-1].reshape(-1, *group.numbers.shape[2:]) for group in self.edges.groups]
        state = State(base, self._blank(self.windows.size, stage.alarm))
        if start is not None:
            start = {name: ops.pad(plane, [(1, 0), (0, 0)]) for name, plane in start.items()}
            planes = [{name: ops.take(plane, each + 1, axis=0) for name, plane in start.items()} for each in numbers]
            state = stage.restarted(base, State(stage.totals(base, [each["messages"] for each in planes]), planes))
        state = stage.iterate(base, state, self.tables | self.network)
        totals = state.totals[self.behind : self.behind + channel.shape[0]]
        if start is None:
            return totals, {}
        joined = np.concatenate([each.ravel() for each in numbers])
        places = np.argsort(joined)[np.count_nonzero(joined < 0) :].astype(np.int32)
        flat = [
            {name: ops.reshape(plane, (each.size, -1)) for name, plane in planes.items()}
            for each, planes in zip(numbers, state.planes, strict=True)
        ]
        return totals, tree.map_structure(lambda *parts: ops.take(ops.concatenate(parts), places, axis=0), *flat)

    def sliding(self, channel: Tensor) -> Tensor:
        """One stage for each position."""
        windows, length, frames = self.windows, channel.shape[0], ops.shape(channel)[1]
        calm, carried = ops.zeros_like(channel[0]), self.behind + (windows.size - 1) * self.width
        channel = ops.pad(channel, [(self.behind, carried - self.behind), (0, 0)])
        state = State(channel[:carried], [] if self._forgets else self._blank(windows.size - 1, calm))
        if windows.plain.warm_up:
            state = self._warmed_up(state, calm)
        carry = {"base": channel[:carried], "state": state}
        if self.adaptive is not None:
            carry |= {"decisions": ops.zeros_like(channel[: self.behind]), "alarm": calm}
        entering = ops.reshape(channel[carried:], (self.chain.length, self.width, frames))
        return ops.reshape(loops.scan(self._step, carry, entering, self.tables | self.network)[1], (length, frames))

    @property
    def _forgets(self) -> bool:
        """Whether no message outlives its stage."""
        return self.windows.size == 1 or (self.windows.plain.decided == "decision" and all(self.windows.resets))

    def _step(self, front: Tensor, carry: Tensors, entering: Tensor, tables: Tensors) -> tuple[Tensors, Tensor]:
        windows, width, decided = self.windows, self.width, self.behind + self.width
        calm, firsts = ops.zeros_like(entering[0]), [len(group.checks) for group in self.edges.groups]
        stage = WindowStage(windows, self.arithmetic, self.edges, front, carry.get("alarm", calm))
        base, totals = (ops.concatenate([kept, entering]) for kept in (carry["base"], carry["state"].totals))
        if self._forgets:
            start = State(base, self._blank(windows.size, calm))
        else:
            planes = tree.map_structure(lambda *two: ops.concatenate(two), carry["state"].planes, self._blank(1, calm))
            if windows.plain.decided == "decision":  # Their messages are part of the base by now.
                for each, is_decided in zip(planes, stage.decided, strict=True):
                    each["messages"] = ops.where(is_decided, 0.0, each["messages"])
            start = stage.restarted(base, State(totals, planes))

        result = stage.iterate(base, start, tables)
        target = result.totals[self.behind : decided]
        if windows.plain.decided == "decision":
            base = ops.concatenate([result.totals[:decided], base[decided:]])
        else:
            base = stage.totals(base, [each[:first] for each, first in zip(result.messages, firsts, strict=True)])
        planes = [
            {name: plane[first:] for name, plane in each.items()}
            for each, first in zip(result.planes, firsts, strict=True)
        ]
        shifted = {"base": base[width:], "state": State(result.totals[width:], [] if self._forgets else planes)}
        if self.adaptive is not None:
            decisions = ops.stop_gradient(ops.concatenate([carry["decisions"], target]))
            shifted |= {"decisions": decisions[width:], "alarm": self.adaptive * stage.unsatisfied(decisions, 1)}
        return shifted, target

    def _warmed_up(self, state: State, calm: Tensor) -> State:
        """The totals and planes after the plain rule's iterations on all but the last position of the first window."""
        window, carried, checks = self.windows.plain.warm_up_window, self.windows.size - 1, self.chain.checks
        assert window is not None
        shape = (window.num_iter, carried * checks, 1, 1, 1)
        active = np.arange(carried * checks).reshape(-1, 1, 1, 1) < window.size * checks
        values = {"weights": window.rule.scale, "offsets": window.rule.offset, "active": active}
        values |= {key: window.table(name).item() for name, key in self.arithmetic.parameters.items()}
        tables = {name: ops.convert_to_tensor(np.full(shape, v, self.arithmetic.dtype)) for name, v in values.items()}
        windows = WindowPair(self.chain, (window.replace(size=carried),))
        stage = WindowStage(windows, self.arithmetic, self.edges, 0, calm)
        return stage.iterate(state.totals, state, tables | self.network)
