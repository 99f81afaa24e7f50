"""What a decoder layer computes, apart from its variables' values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from keras import ops

from sionna_scldpc._arguments import integer
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.stopping import MOST_ITERATIONS, ParityStop
from sionna_scldpc.algorithms.tables import Tables, spread
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.ops.check_update import CheckUpdate
from sionna_scldpc.layers.ops.graph import WindowPair
from sionna_scldpc.layers.ops.program import DecodingProgram, table_keys
from sionna_scldpc.layers.parameters import TableVariables
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.settings import DTYPES, most_iterations, with_iterations
from sionna_scldpc.layers.task import Array, Tensors

_MOST_UPDATES = 10**8  # The ops engine lists the table entries of each.


def check_algorithm(code: Code, algorithm: Algorithm, *, has_check_update: bool) -> None:
    """Raise unless a layer can run `algorithm` on `code`."""
    algorithm.check(code)
    outline = algorithm.outline(code) if algorithm.passes_messages else None
    if outline and outline.needs_codeword:
        raise ValueError("detector='genie' needs the sent codeword, which a layer never sees: use detector='parity'")
    if has_check_update and (problem := ops_problem(code, algorithm)):
        raise ValueError(f"{problem}, which a check_update needs: use Window, Adaptive or BeliefPropagation")
    if has_check_update and outline and outline.window.rule.fixed_point:
        raise ValueError(f"a check_update works on floats, and rule={outline.window.rule!r} does not: use MinSum()")


def ops_problem(code: Code, algorithm: Algorithm) -> str | None:
    """Why `algorithm` cannot run as `keras.ops`, or None."""
    name = type(algorithm).__name__
    if not algorithm.passes_messages:
        return f"{name} has no keras.ops form"
    outline = algorithm.outline(code)
    if outline.turns_back:
        return f"{name} has no keras.ops form, since it decides a position more than once"
    if outline.goes_round(code):
        return f"{name} has no keras.ops form on a ring"
    for window in outline.windows:
        if window.stop is not None and not isinstance(window.stop, ParityStop):
            return f"{type(window.stop).__name__} has no keras.ops form"
    pair = WindowPair(code.chain, tuple(outline.windows))
    if max(pair.num_iter, outline.window.warm_up or 0) * pair.size * code.chain.checks > _MOST_UPDATES:
        return f"{name} has no keras.ops form with more than {_MOST_UPDATES:,} check updates a stage"
    return None


class _FixedTables:
    """A bridge's `Constants` for a decoder without variables. They are part of its graph, on any device."""

    def assign(self, arrays: dict[str, Array]) -> None:
        self._arrays = arrays

    def read(self) -> Tensors:
        return {name: ops.convert_to_tensor(array, array.dtype.name) for name, array in self._arrays.items()}

    def variables(self) -> Tensors:
        return {}


@dataclass(eq=False)
class DecoderCore:
    """An algorithm, in whose tables the entries of `variables` give way to the weights of each call.

    Attributes:
        constants: A bridge's `Constants`, with the tables for the ops engine.
        graph_key: All that a traced program depends on.
    """

    ports: Ports
    algorithm: Algorithm
    variables: TableVariables
    precision: str
    gradient_limit: float | None
    check_update: CheckUpdate | None

    def __post_init__(self) -> None:
        self.constants: Any = bridge.Constants({}) if self.variables.sizes else _FixedTables()
        self.set_algorithm(self.algorithm)

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """The kernels read the algorithm at every call, also from traced functions."""
        code = self.ports.code
        self.algorithm, self.most_iterations = algorithm, most_iterations(algorithm)
        self._last: tuple[list[bytes], Algorithm] = ([], algorithm)
        self.graph_key: Any = None
        if not ops_problem(code, algorithm):
            constants = self._tables(algorithm)
            self.constants.assign(constants)
            self.graph_key = self.program(None, False), {name: table.shape for name, table in constants.items()}

    def checked_iterations(self, num_iter: Any) -> int:
        """The `num_iter` of a call as an integer, if the algorithm can follow it."""
        if (constant := bridge.static_value(num_iter)) is None:
            raise TypeError("num_iter is a tensor whose value is unknown while tracing: pass a Python integer")
        num_iter, most = integer("num_iter", constant, 0, MOST_ITERATIONS), self.most_iterations
        if most is not None and num_iter > most:
            raise ValueError(f"num_iter={num_iter} is beyond the decoder's tables: use {most} or fewer")
        return num_iter

    def state_length(self, algorithm: Algorithm) -> int:
        """The values in a frame's state; 0 for an algorithm that has none."""
        code = self.ports.code
        if not algorithm.passes_messages or not (outline := algorithm.outline(code)).whole_chain:
            return 0
        return code.pcm.nnz * (1 if outline.window.rule.form.amend is None else 2)

    def current(self, weights: Sequence[Array], num_iter: int | None = None) -> Algorithm:
        """The algorithm that these weights make."""
        key, (last_key, algorithm) = [values.tobytes() for values in weights], self._last
        if key != last_key:
            algorithm = self.variables.filled(self.algorithm, weights)
            self._last = key, algorithm
        return self._iterating(algorithm, num_iter)

    def program(self, num_iter: int | None, stateful: bool) -> DecodingProgram:
        """The `keras.ops` form."""
        code, algorithm = self.ports.code, self._iterating(self.algorithm, num_iter)
        if problem := ops_problem(code, algorithm):
            raise ValueError(f"{problem}: use engine='kernel'")
        pair = self._windows(algorithm)[1]
        dtype = DTYPES[self.precision]
        return DecodingProgram(self.ports, pair, dtype, self.gradient_limit, self.check_update, stateful)

    def _iterating(self, algorithm: Algorithm, num_iter: int | None) -> Algorithm:
        return algorithm if num_iter is None else with_iterations(self.ports.code, algorithm, num_iter)

    def _windows(self, algorithm: Algorithm) -> tuple[list[Window], WindowPair]:
        """The plain window and the one after an error, and the same without their tables.

        A trainable window decoder always gets both, so that functions traced now still fit once it has a breakwater.
        """
        code = self.ports.code
        outline = algorithm.pinned(code).outline(code)
        windows = outline.windows
        if self.variables.sizes and len(windows) == 1 and not outline.whole_chain:
            windows = windows * 2
        if self.check_update is not None:
            windows = [window.replace(rule=window.rule.unweighted) for window in windows]
        bare = tuple(window.replace(tables=Tables()) for window in windows)
        return windows, WindowPair(code.chain, bare, outline.whole_chain)

    def _tables(self, algorithm: Algorithm) -> dict[str, Array]:
        """The tables as the ops engine reads them, with 0 where a variable is to be added.

        "<key>_source" gives each entry's place among all variables, counted from 1. A trainable decoder gets every
        table that it could use, so that functions traced now still fit once it has a schedule or damping.
        """
        code, variables, dtype = self.ports.code, self.variables, DTYPES[self.precision]
        windows, pair = self._windows(algorithm)
        names = {"weights", *pair.plain.rule.parameters}.union(*(window.tables.present() for window in windows))
        if any(window.rule.offset for window in windows):
            names.add("offsets")
        if variables.sizes or len(set(pair.sizes)) > 1:
            names.add("active")
        if variables.sizes:
            names.update(pair.plain.trainable_tables)

        is_adaptive = len(algorithm.outline(code).windows) > 1
        constants = {"adaptive": np.array(is_adaptive, dtype)} if len(windows) > 1 else {}
        for name, key in table_keys(pair.plain).items():
            if name not in names:
                continue
            tables = [window.table(name) for window in windows]
            rows = max(pair.num_iter if variables.sizes else 1, *(len(table) for table in tables))
            slots, copies = np.max([(*table.shape, 1, 1)[2:4] for table in tables], axis=0).tolist()
            shape = (rows, pair.size * code.chain.checks, len(windows), slots, copies)
            beyond = 0 if name == "active" else pair.plain.table(name).item()  # The smaller window ends first.
            constants[key] = np.full(shape, beyond, dtype)
            for number, (table, size) in enumerate(zip(tables, pair.sizes, strict=True)):
                part = constants[key][:, : size * code.chain.checks, number]
                part[:] = _stretched(table, part.shape)
            for number, source in variables.sources(name).items():
                sources = constants.setdefault(f"{key}_source", np.zeros(shape, np.int64))
                sources[:, :, number] = _stretched(source, sources[:, :, number].shape)
                constants[key][sources > 0] = 0
        return constants


def _stretched(table: Array, shape: tuple[int, ...]) -> Array:
    """`table` in `shape`. Its last row serves all later iterations, and checks beyond the chain are left out."""
    return spread(table.take(np.arange(shape[0]), axis=0, mode="clip")[:, : shape[1]], shape)
