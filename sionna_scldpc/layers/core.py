"""What a decoder layer computes, apart from its variables' values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sionna_scldpc._arguments import integer
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.stopping import MOST_ITERATIONS
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.ops.check_update import CheckUpdate
from sionna_scldpc.layers.ops.constants import ops_constants, ops_windows, outline_problem, window_pair
from sionna_scldpc.layers.ops.program import DecodingProgram
from sionna_scldpc.layers.parameters import TableVariables
from sionna_scldpc.layers.ports import Ports
from sionna_scldpc.layers.settings import DTYPES, most_iterations, with_iterations
from sionna_scldpc.layers.task import Array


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
    return outline_problem(name, algorithm.outline(code), code)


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
    constants: Any = field(default_factory=lambda: bridge.Constants({}))

    def __post_init__(self) -> None:
        self.set_algorithm(self.algorithm)

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """The kernels read the algorithm at every call, also from traced functions."""
        code = self.ports.code
        self.algorithm, self.most_iterations = algorithm, most_iterations(algorithm)
        self._last: tuple[list[bytes], Algorithm] = ([], algorithm)
        self.graph_key: Any = None
        if not ops_problem(code, algorithm):
            windows, dtype = self._windows(algorithm), DTYPES[self.precision]
            constants = ops_constants(algorithm.outline(code), windows, code.chain, self.variables, dtype)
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
        pair = window_pair(code.chain, self._windows(algorithm), algorithm.outline(code).whole_chain)
        dtype = DTYPES[self.precision]
        return DecodingProgram(self.ports, pair, dtype, self.gradient_limit, self.check_update, stateful)

    def _iterating(self, algorithm: Algorithm, num_iter: int | None) -> Algorithm:
        return algorithm if num_iter is None else with_iterations(self.ports.code, algorithm, num_iter)

    def _windows(self, algorithm: Algorithm) -> list[Window]:
        outline = algorithm.outline(self.ports.code)
        return ops_windows(outline, trainable=bool(self.variables.sizes), unweighted=self.check_update is not None)
