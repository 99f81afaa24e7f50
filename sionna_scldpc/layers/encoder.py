"""The encoder layer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import keras
import numpy as np

from sionna_scldpc._arguments import one_of
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.codes._checks import frozen
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files import code_from_dict, code_to_dict
from sionna_scldpc.codes.rate_matching import fit_code, window_interleaver
from sionna_scldpc.family.interleaving import interleaver_delay, link_interleaver
from sionna_scldpc.family.link import link_code
from sionna_scldpc.layers.base import CodingLayer
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.encoding_task import Encoding
from sionna_scldpc.layers.harq import Mothers, checked_versions
from sionna_scldpc.layers.settings import constant_integer
from sionna_scldpc.layers.task import Array, Tensor

_LAYER_OPTIONS = ("interleaver", "depth", "gradient", "engine", "precision", "name", "dtype")


@keras.saving.register_keras_serializable("sionna_scldpc")
class SCLDPCEncoder(CodingLayer):
    """Encodes with the shipped family, as `SCLDPCEncoder(k, n)`, or with any code, as `SCLDPCEncoder(code)`.

    Args:
        code: A `Code`; or k, the information bits, which may also be given by that name.
        n: With k, the sent bits. The code is then `link_code(k, n, latency=latency)`.
        num_bits_per_symbol: The bits of a symbol, for the interleaver, which the decoder undoes.
        latency: With k and n, the most sent bits that the decoder may wait for.
        interleaver: "across" spreads each fade over the positions and columns, and is the default with k and n.
            "within" keeps the order of the chain, does nothing without `num_bits_per_symbol`, and is the default with
            a code.
        depth: How many positions "across" mixes at a time, as in `link_interleaver`. `delay` tells the cost.
        gradient: "systematic" passes gradients through the systematic bits only. "exact" gives each input the
            first-order effect of flipping it, through the parity bits too. That takes k × (n − k) operations a frame
            and as many bits of memory, 2³¹ at most.
        engine: "auto", "kernel" or "ops".
        precision: "single" or "double". None follows `sionna.phy.config.precision`.
        **kwargs: `name` and `trainable`, as for any Keras layer.

    Input:
        bits: `[..., k]` zeros and ones. With `gradient="exact"`, values between them are rounded, straight through.
        rv: Optional, for an encoder from k and n. A list of redundancy versions, from 0 to 3.

    Output:
        `[..., n]` sent bits as floats, or with `rv` `[..., len(rv), n]`.

    >>> tuple(SCLDPCEncoder(100, 200)(np.ones((5, 100)), rv=[0, 2]).shape)
    (5, 2, 200)
    >>> import sionna_scldpc as sc
    >>> encoder = SCLDPCEncoder(sc.Ensemble.regular(3, 6).lift(z=100, length=20, seed=0))
    >>> tuple(encoder(np.ones((5, encoder.k))).shape)
    (5, 4000)
    """

    _input_name = "the encoder's k"

    def __init__(
        self,
        code: Code | int | None = None,
        n: int | None = None,
        num_bits_per_symbol: int | None = None,
        *,
        k: int | None = None,
        latency: int | None = None,
        interleaver: str | None = None,
        depth: int | None = None,
        gradient: str = "systematic",
        engine: str = "auto",
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(engine=engine, precision=precision, **kwargs)
        self._latency = None if latency is None else constant_integer("latency", latency)
        self._depth = None if depth is None else constant_integer("depth", depth)
        if num_bits_per_symbol is not None:
            num_bits_per_symbol = constant_integer("num_bits_per_symbol", num_bits_per_symbol)
        self._num_bits_per_symbol = num_bits_per_symbol
        in_family = not isinstance(code, Code)
        self._code = code = _chosen_code(code, k, n, self.latency)
        if interleaver is None:
            interleaver = "across" if in_family else "within"
        self._interleaver = one_of("interleaver", interleaver, ("across", "within"))
        order = self._sending_order()
        self._columns = columns = frozen(code.sent_positions[order])
        plain = partial(SCLDPCEncoder, gradient=gradient, engine=self.engine, precision=self.precision)
        self._mothers = Mothers(self.k, self.n, self.latency, order, plain) if in_family else None
        self._gradient = one_of("gradient", gradient, ("systematic", "exact"))
        self._start(Encoding(self.engine, code, columns, exact=gradient == "exact"))

    def _sending_order(self) -> Array:
        """The interleaver, as a permutation of the code's sent bits."""
        bits, depth = self.num_bits_per_symbol, self.depth
        if depth is not None and self.interleaver == "within":
            raise ValueError(f"depth={depth} has no meaning for interleaver='within': add interleaver='across'")
        if depth not in (None, 1) and self.latency is not None and self.latency < self.n:
            raise ValueError(f"depth={depth} would make the decoder wait beyond latency={self.latency}: leave it out")
        if self.interleaver == "across":
            return link_interleaver(self.code, bits or 1, depth=depth)
        return np.arange(self.n) if bits is None else window_interleaver(self.code, bits)

    @classmethod
    @bridge.untraced
    @forwards_to(fit_code, __init__, without=("code", "latency"))
    def from_rate(cls, k: int, n: int, *, num_bits_per_symbol: int | None = None, **options: Any) -> Self:
        """An encoder for the terminated chain of `fit_code(k, n)`.

        For a link, prefer `SCLDPCEncoder(k, n)`: its code, `link_code(k, n)`, needs a lower SNR. `seed` and `length`
        go to `fit_code`; the other keywords, and Keras's `name`, go to the layer.
        """
        own = {name: options.pop(name) for name in _LAYER_OPTIONS if name in options}
        code = fit_code(constant_integer("k", k), constant_integer("n", n), **options)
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
        """The symbol size of the interleaver, if one was given."""
        return self._num_bits_per_symbol

    @property
    def latency(self) -> int | None:
        """The most sent bits that the default decoder waits for, if that was limited."""
        return self._latency

    @property
    def interleaver(self) -> str:
        """Either "across" or "within"."""
        return self._interleaver

    @property
    def depth(self) -> int | None:
        """The positions that the interleaver mixes at a time, if that was set."""
        return self._depth

    @property
    def delay(self) -> int:
        """The most sent bits that the interleaver adds to a decoder's wait."""
        return interleaver_delay(self.code, np.searchsorted(self.code.sent_positions, self.columns))

    @property
    def gradient(self) -> str:
        """Either "systematic" or "exact"."""
        return self._gradient

    @property
    def columns(self) -> Array:
        """For each of the n output bits, its column of `code.pcm`."""
        return self._columns

    def call(self, bits: Tensor, *, rv: Sequence[int] | None = None) -> Tensor:
        if rv is None:
            return self._run(bits, [])
        encoder, places = self._need_versions("rv").find(checked_versions(rv))
        return bridge.take(encoder(bits), places)

    def _need_versions(self, argument: str) -> Mothers:
        if self._mothers is None:
            raise ValueError(
                f"{argument} needs redundancy versions, and an encoder from a Code or from_rate has none: "
                "use SCLDPCEncoder(k, n)"
            )
        return self._mothers

    def compute_output_spec(self, bits: Any, *, rv: Sequence[int] | None = None) -> keras.KerasTensor:
        *frames, n = self.compute_output_shape(bits.shape)
        if rv is not None:
            self._need_versions("rv")
            frames.append(len(checked_versions(rv)))
        return keras.KerasTensor((*frames, n), self.compute_dtype)

    def get_config(self) -> dict[str, Any]:
        # The family is frozen, so its sizes name a code.
        sizes = {"k": self.k, "n": self.n, "latency": self.latency}
        return super().get_config() | {
            **({"code": code_to_dict(self.code)} if self._mothers is None else sizes),
            "interleaver": self.interleaver,
            "depth": self.depth,
            "num_bits_per_symbol": self.num_bits_per_symbol,
            "gradient": self.gradient,
        }

    @classmethod
    @bridge.untraced
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = cls._arguments(config)
        if "code" not in arguments:
            return cls(**arguments)
        return cls(code_from_dict(arguments.pop("code")), **arguments)


def _chosen_code(code: Any, k: Any, n: Any, latency: int | None) -> Code:
    """The code that the constructor's arguments name. In the first place, k arrives as `code`."""
    if isinstance(code, Code):
        for name, value in {"k": k, "n": n}.items():
            if value is not None:
                raise TypeError(f"{name}={value!r} is given with a code: drop it, and name num_bits_per_symbol=")
        if latency is not None:
            raise TypeError(f"latency={latency} is given with a code: use it in default_algorithm(code, latency=...)")
        if not code.k:
            raise ValueError(f"{code!r} has k=0, so there is nothing to encode: use a longer chain or a higher rate")
        return code
    if code is not None and k is not None:
        raise TypeError(f"k is given twice, as {code!r} and as {k!r}: use SCLDPCEncoder(k, n)")
    if n is None or (k := code if k is None else k) is None:
        raise TypeError(
            f"code is a {type(code).__name__}, with n={n!r}: pass a Code, from ensemble.lift(...), load_code(...) or "
            "Code(pcm), or both sizes, as in SCLDPCEncoder(k, n) or SCLDPCEncoder.from_rate(k, n)"
        )
    return link_code(constant_integer("k", k), constant_integer("n", n), latency=latency)
