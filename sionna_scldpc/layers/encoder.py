"""The encoder layer."""

from collections.abc import Sequence
from typing import Any, Self

import keras
import numpy as np

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes._checks import bit_array, frozen
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files import code_from_dict, code_to_dict
from sionna_scldpc.codes.rate_matching import fit_code, window_interleaver
from sionna_scldpc.layers.base import CodingLayer
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.ops.encoding import EncodingProgram, dense_entries
from sionna_scldpc.layers.task import Array, Program, Task, Tensor

_MAX_DENSE_ENTRIES = 2**31


@keras.saving.register_keras_serializable("sionna_scldpc")
class SCLDPCEncoder(CodingLayer):
    """Systematic encoder of a terminated chain, or of any block code.

    Args:
        code: From `Ensemble.lift` or `load_code`. `from_rate` makes one for a given (k, n).
        num_bits_per_symbol: If set, the sent bits are interleaved for symbols of this many bits, in the order of the
            chain, and the decoder undoes that.
        engine: "auto", "kernel" or "ops".
        precision: "single" or "double". None follows `sionna.phy.config.precision`.

    Input:
        bits: `[..., k]` zeros and ones.

    Output:
        `[..., n]` sent bits as floats. Gradients reach the input through the systematic bits; parity bits pass none.

    >>> import sionna_scldpc as sc
    >>> encoder = SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0))
    >>> tuple(encoder(np.ones((5, encoder.k))).shape)
    (5, 4000)
    """

    _input_name = "the encoder's k"

    def __init__(
        self,
        code: Code,
        *,
        num_bits_per_symbol: int | None = None,
        engine: str = "auto",
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(engine=engine, precision=precision, **kwargs)
        if not isinstance(code, Code):
            raise TypeError(
                f"code is a {type(code).__name__}: pass a Code, from ensemble.lift(...), load_code(...) or Code(pcm), "
                "or use SCLDPCEncoder.from_rate(k, n)"
            )
        if not code.k:
            raise ValueError(f"{code!r} has k=0, so there is nothing to encode: use a longer chain or a higher rate")
        columns = code.sent_positions
        if num_bits_per_symbol is not None:
            num_bits_per_symbol = integer("num_bits_per_symbol", bridge.static_value(num_bits_per_symbol))
            columns = frozen(columns[window_interleaver(code, num_bits_per_symbol)])
        self._code, self._columns, self._num_bits_per_symbol = code, columns, num_bits_per_symbol
        self._start(_Encoding(self.engine, code, columns, self.compute_dtype))

    @classmethod
    def from_rate(cls, k: int, n: int, *, num_bits_per_symbol: int | None = None, **options: Any) -> Self:
        """An encoder from exactly `k` to exactly `n` bits.

        `options` are those of the layer (`engine`, `precision`, `name`) and those of `fit_code`, which picks the code.
        """
        own = {name: options.pop(name) for name in ("engine", "precision", "name", "dtype") if name in options}
        code = fit_code(bridge.static_value(k), bridge.static_value(n), **options)
        return cls(code, num_bits_per_symbol=num_bits_per_symbol, **own)

    @property
    def code(self) -> Code:
        """The code, with its punctured and known columns."""
        return self._code

    @property
    def k(self) -> int:
        """Information bits a frame."""
        return self._code.k

    @property
    def n(self) -> int:
        """Sent bits a frame. `code.n` also counts punctured and known bits."""
        return self._code.num_sent

    @property
    def coderate(self) -> float:
        """k / n."""
        return self._code.coderate

    @property
    def num_bits_per_symbol(self) -> int | None:
        """The symbol size of the interleaver, or None without one."""
        return self._num_bits_per_symbol

    @property
    def columns(self) -> Array:
        """For each of the n output bits, its column of `code.pcm`."""
        return self._columns

    def call(self, bits: Tensor) -> Tensor:
        return self._run(bits, [])

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"code": code_to_dict(self.code), "num_bits_per_symbol": self.num_bits_per_symbol}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = cls._arguments(config)
        return cls(code_from_dict(arguments.pop("code")), **arguments)


class _Encoding(Task):
    def __init__(self, engine: str, code: Code, columns: Array, dtype: str) -> None:
        super().__init__(engine, code.k, len(columns))
        self._code, self._columns, self._program = code, columns, EncodingProgram(code, columns, dtype)
        self._whole = np.array_equal(columns, np.arange(code.n))
        self.constants = bridge.Constants({})
        if (entries := dense_entries(code)) > _MAX_DENSE_ENTRIES:
            self.ops_problem = f"the dense form of this encoder would be too large, with {entries:.1e} entries"

    def check(self, x: Array) -> None:
        bit_array(x, self.width_in, "the encoder's k")

    def forward(self, x: Array, weights: Sequence[Array], num_iter: int | None) -> Array:
        words = self._code.encode(x)
        return (words if self._whole else words.take(self._columns, axis=1)).astype(x.dtype)

    def backward(self, x: Array, weights: Sequence[Array], num_iter: int | None, upstream: Array) -> list[Array]:
        whole = np.zeros((len(x), self._code.n), x.dtype)
        whole[:, self._columns] = upstream
        return [whole.take(self._code.info_positions, axis=1)]

    def program(self, num_iter: int | None) -> Program:
        return self._program
