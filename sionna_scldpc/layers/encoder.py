"""The encoder layer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import keras
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from sionna_scldpc._arguments import one_of
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.codes._checks import frozen
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files import code_from_dict, code_to_dict
from sionna_scldpc.codes.rate_matching import fit_code, window_interleaver
from sionna_scldpc.family.defaults import window_span
from sionna_scldpc.family.interleaving import interleaver_delay, link_interleaver
from sionna_scldpc.family.link import FAMILY, harq_code, link_code
from sionna_scldpc.layers.base import CodingLayer
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.encoding_task import Encoding
from sionna_scldpc.layers.harq import Mothers
from sionna_scldpc.layers.settings import constant_integer, read_only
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
            a code. A permutation p sends the code's sent bit p[i] in place i.
        depth: How many positions "across" mixes at a time, as in `link_interleaver`. `delay` tells the cost.
        family: With k and n, that of `link_code`. None is the newest.
        gradient: "systematic" passes gradients through the systematic bits only. "exact" gives each input the
            first-order effect of flipping it, through the parity bits too. That takes k × (n − k) operations a frame
            and as many bits of memory, 2³¹ at most.
        engine: "auto", "kernel", "ops" or "gpu".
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

    code: Code = read_only("_code", "The code, with its punctured and known columns.")
    k: int = read_only("_code.k", "Information bits a frame.")
    n: int = read_only("_code.num_sent", "Sent bits a frame. `code.n` also counts punctured and known bits.")
    coderate: float = read_only("_code.coderate", "k / n.")
    pcm: csr_matrix = read_only("_code.pcm", "The code's parity-check matrix.")
    z: int = read_only("_code.z", "The code's lifting factor.")
    n_ldpc: int = read_only("_code.n", "The columns of `pcm`: n with the punctured and the known bits.")
    num_bits_per_symbol: int | None = read_only("_num_bits_per_symbol", "The interleaver's symbol size, if given.")
    latency: int | None = read_only("_latency", "The most sent bits that a decoder may wait for, if limited.")
    out_int: Array = read_only("_order", "The interleaver: for each output, its place among the code's sent bits.")
    depth: int | None = read_only("_depth", "The positions that the interleaver mixes at a time, if that was set.")
    gradient: str = read_only("_gradient", 'Either "systematic" or "exact".')
    columns: Array = read_only("_columns", "For each of the n output bits, its column of `code.pcm`.")

    def __init__(
        self,
        code: Code | int | None = None,
        n: int | None = None,
        num_bits_per_symbol: int | None = None,
        *,
        k: int | None = None,
        latency: int | None = None,
        interleaver: str | ArrayLike | None = None,
        depth: int | None = None,
        family: str | None = None,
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
        self._gradient = one_of("gradient", gradient, ("systematic", "exact"))
        self._family = family if isinstance(code, Code) or family is not None else FAMILY
        self._code = code = _chosen_code(code, k, n, self.latency, self._family)
        if interleaver is None:
            interleaver = "across" if self._family else "within"
        self._interleaver = interleaver if isinstance(interleaver, str) else None
        self._order = frozen(self._sending_order(interleaver))
        self._columns = frozen(code.sent_positions[self._order])
        if self.latency is not None and self._wait(1) > self.latency:
            raise ValueError(
                f"the interleaver makes a decoder wait for {self._wait(1)} sent bits, beyond latency={self.latency}: "
                "let it mix only the bits of one position, as the default does"
            )
        self._mothers = Mothers(self._mother_code, self._task_for) if self._family else None
        self._start(self._task_for(code, self._columns))

    def _sending_order(self, interleaver: Any) -> Array:
        """The interleaver, as a permutation of the code's sent bits."""
        code, bits = self.code, self.num_bits_per_symbol
        if isinstance(interleaver, str) and one_of("interleaver", interleaver, ("across", "within")) == "across":
            return link_interleaver(code, bits or 1, depth=self.depth)
        if self.depth is not None:
            raise ValueError(f"depth={self.depth} has a meaning only for interleaver='across': use that, or no depth")
        if isinstance(interleaver, str):
            return np.arange(self.n) if bits is None else window_interleaver(code, bits)
        given = bridge.as_arrays([interleaver])[0] if keras.ops.is_tensor(interleaver) else interleaver
        return np.searchsorted(code.sent_positions, SendingOrder.of(code, interleaver=given).columns)

    def _wait(self, positions: int) -> int:
        """The most sent bits that a decoder of so many positions waits for. The rest of a symbol comes with it."""
        delay = self.delay if self.delay >= (self.num_bits_per_symbol or 1) else 0
        return min(window_span(self.code, positions) + delay, self.n)

    def _mother_code(self, versions: Sequence[int]) -> tuple[Code, Array]:
        assert self._family is not None
        mother, columns = harq_code(self.k, self.n, versions, latency=self.latency, family=self._family)
        return mother, columns[:, self._order]

    def _task_for(self, code: Code, columns: Array | None = None) -> Encoding:
        columns = code.sent_positions if columns is None else columns
        return self._fit_for_engine(Encoding(self.engine, code, columns, exact=self.gradient == "exact"))

    @classmethod
    @bridge.untraced
    @forwards_to(fit_code, __init__, without=("code", "latency", "family"))
    def from_rate(cls, k: int, n: int, *, num_bits_per_symbol: int | None = None, **options: Any) -> Self:
        """An encoder for the terminated chain of `fit_code(k, n)`.

        For a link, prefer `SCLDPCEncoder(k, n)`: its code, `link_code(k, n)`, needs a lower SNR. `seed` and `length`
        go to `fit_code`; the other keywords, and Keras's `name`, go to the layer.
        """
        own = {name: options.pop(name) for name in _LAYER_OPTIONS if name in options}
        code = fit_code(constant_integer("k", k), constant_integer("n", n), **options)
        return cls(code, num_bits_per_symbol=num_bits_per_symbol, **own)

    @property
    def k_filler(self) -> int:
        """Bits that are known to be 0, and are not sent."""
        return len(self._code.known)

    @property
    def k_ldpc(self) -> int:
        """k with the known bits."""
        return self.k + self.k_filler

    @property
    def interleaver(self) -> str | Array:
        """Either "across" or "within", or the permutation that was given."""
        return self._interleaver or self._order

    @property
    def out_int_inv(self) -> Array:
        """The permutation that undoes `out_int`."""
        return np.argsort(self._order)

    @property
    def delay(self) -> int:
        """The most sent bits that the interleaver adds to a decoder's wait."""
        return interleaver_delay(self.code, self._order)

    def call(self, bits: Tensor, *, rv: Sequence[int] | None = None) -> Tensor:
        if rv is None:
            return bridge.run(self._task, self._input(bits), [], None)
        sent = self._need_versions("rv").find(rv)
        return bridge.take(bridge.run(sent.task, self._input(bits), [], None), sent.places)

    def _need_versions(self, argument: str) -> Mothers:
        if self._mothers is None:
            raise ValueError(
                f"{argument} needs redundancy versions, and an encoder from a Code or from_rate has none: "
                "use SCLDPCEncoder(k, n)"
            )
        return self._mothers

    def compute_output_shape(self, input_shape: Any) -> tuple[Any, ...]:
        return (*self._frame_axes(input_shape), self.n)

    def compute_output_spec(self, bits: Any, *, rv: Sequence[int] | None = None) -> keras.KerasTensor:
        last = (self.n,) if rv is None else self._need_versions("rv").find(rv).places.shape
        return keras.KerasTensor((*self._frame_axes(bits.shape), *last), self.compute_dtype)

    def get_config(self) -> dict[str, Any]:
        # Each family is frozen, so its name and the sizes give a code. The fingerprint proves that when it is loaded.
        sizes = {"k": self.k, "n": self.n, "latency": self.latency, "family": self._family}
        return super().get_config() | {
            **(sizes if self._family else {"code": code_to_dict(self.code)}),
            "fingerprint": self.code.fingerprint,
            "interleaver": self._interleaver or self._order.tolist(),
            "depth": self.depth,
            "num_bits_per_symbol": self.num_bits_per_symbol,
            "gradient": self.gradient,
        }

    @classmethod
    @bridge.untraced
    def from_config(cls, config: dict[str, Any]) -> Self:
        arguments = cls._arguments(config)
        saved = arguments.pop("fingerprint", None)
        if "code" in arguments:
            encoder = cls(code_from_dict(arguments.pop("code")), **arguments)
        else:
            arguments.setdefault("family", "link-1")  # Before version 3 there was no other.
            encoder = cls(**arguments)
        if saved not in (None, encoder.code.fingerprint):
            raise ValueError(
                f"the encoder was saved with the code {saved}, and its settings give {encoder.code!r}: "
                "load the file as it was saved, without edits"
            )
        return encoder


def _chosen_code(code: Any, k: Any, n: Any, latency: int | None, family: str | None) -> Code:
    """The code that the constructor's arguments name. In the first place, k arrives as `code`."""
    if isinstance(code, Code):
        for name, value in {"k": k, "n": n}.items():
            if value is not None:
                raise TypeError(f"{name}={value!r} is given with a code: drop it, and name num_bits_per_symbol=")
        if family is not None:
            raise TypeError(f"family={family!r} is given with a code: drop it, or give k and n")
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
    assert family is not None
    return link_code(constant_integer("k", k), constant_integer("n", n), latency=latency, family=family)
