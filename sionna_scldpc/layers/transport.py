"""A transport block as one codeword. These are Sionna blocks, since they stand in for two and use Sionna's parts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sionna.phy import Block
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.fec.scrambling import TB5GScrambler
from sionna.phy.nr import PUSCHTransmitter
from sionna.phy.nr.utils import calculate_tb_size

from sionna_scldpc._arguments import flag, instance_of, one_of, real
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.layers._framework import BACKEND
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.decoder import SCLDPCDecoder
from sionna_scldpc.layers.encoder import SCLDPCEncoder
from sionna_scldpc.layers.harq import checked_versions
from sionna_scldpc.layers.settings import DTYPES, UNSET, constant_integer, read_only
from sionna_scldpc.layers.task import Array, Tensor

_LONGEST_WITH_CRC16 = 3824  # TS 38.212, 6.2.1.


class SCLDPCTBEncoder(Block):
    """Sionna's `TBEncoder` with one codeword of `link_code` in place of its code blocks.

    The size, the CRC and the scrambling are those of 5G NR. There is no segmentation, and so no CRC for code blocks.

    Args:
        target_tb_size: Information bits (k). Zeros fill them up to a transport block size of 5G.
        num_coded_bits: Sent bits (n).
        target_coderate, num_bits_per_symbol, num_layers: As in Sionna, where they decide that size.
        n_rnti, n_id: The identities that seed the scrambler, or a list of each with one entry for each transmitter.
        channel_type, codeword_index, use_scrambler: As in Sionna.
        verbose: Whether to print the sizes.
        precision, device: As in Sionna; `device` exists in Sionna 2 only.
        latency, engine: Those of `SCLDPCEncoder`.

    Input:
        `[..., k]` bits, or `[..., num_tx, k]` for several transmitters. `rv=` takes a list of redundancy versions.

    Output:
        `[..., n]` or `[..., num_tx, n]` sent bits. With `rv`, an axis of `len(rv)` stands before the last.
    """

    k: int = read_only("_k", "Information bits of a block.")
    n: int = read_only("_encoder.n", "Sent bits of a block.")
    tb_size: int = read_only("_tb_size", "k with the padding.")
    num_tx: int = read_only("_num_tx", "Transmitters, each with its own scrambling.")
    output_perm_inv: Array = read_only("_encoder.out_int_inv", "The permutation that undoes the interleaver.")
    ldpc_encoder: SCLDPCEncoder = read_only("_encoder", "It encodes the block with its CRC, and interleaves.")
    scrambler: TB5GScrambler | None = read_only("_scrambler", "None without `use_scrambler`.")
    tb_crc_encoder: CRCEncoder = read_only("_crc", "The block's CRC.")

    @bridge.untraced
    def __init__(
        self,
        target_tb_size: int,
        num_coded_bits: int,
        target_coderate: float,
        num_bits_per_symbol: int,
        num_layers: int = 1,
        n_rnti: int | list[int] = 1,
        n_id: int | list[int] = 1,
        channel_type: str = "PUSCH",
        codeword_index: int = 0,
        use_scrambler: bool = True,
        verbose: bool = False,
        precision: str | None = None,
        device: str | None = None,
        *,
        latency: int | None = None,
        engine: str = "auto",
    ) -> None:
        place = placement(precision, device)
        super().__init__(**place)
        self._k = constant_integer("target_tb_size", target_tb_size)
        n = constant_integer("num_coded_bits", num_coded_bits)
        symbol_bits = constant_integer("num_bits_per_symbol", num_bits_per_symbol)
        self._tb_size = _size(self._k, n, target_coderate, symbol_bits, constant_integer("num_layers", num_layers))
        self._crc = CRCEncoder("CRC24A" if self._tb_size > _LONGEST_WITH_CRC16 else "CRC16", **place)
        options: dict[str, Any] = {"latency": latency, "engine": engine, "precision": self.precision}
        self._encoder = SCLDPCEncoder(self._tb_size + self._crc.crc_length, n, symbol_bits, **options)

        if one_of("channel_type", channel_type, ("PUSCH", "PDSCH")) == "PUSCH" and codeword_index != 0:
            raise ValueError(f"codeword_index={codeword_index!r} does not exist on the PUSCH: use 0")
        users, cells = (np.atleast_1d(each).tolist() for each in (n_rnti, n_id))
        if len(users) != len(cells) or not users:
            raise ValueError(f"n_rnti={n_rnti!r} and n_id={n_id!r} do not pair up: give one of each for a transmitter")
        self._num_tx = len(users)
        self._scrambler = None
        self._signs = np.ones(n)  # -1 where the scrambler flips a bit. Sionna 1 would compute them in every call.
        if flag("use_scrambler", use_scrambler):
            self._scrambler = TB5GScrambler(users, cells, True, channel_type, codeword_index, **place)
            signs = bridge.as_arrays([self._scrambler(np.ones((1, len(users), n), np.float32), binary=False)])[0]
            self._signs = signs[0] if len(users) > 1 else signs[0, 0]
        if flag("verbose", verbose):
            print(f"{self.k} bits, {self.k_padding} zeros and a {self._crc.crc_degree} in {self._encoder.code!r}")

    @classmethod
    def swap_into(cls, transmitter: PUSCHTransmitter, *, latency: int | None = None, engine: str = "auto") -> Self:
        """Put an encoder with the transmitter's settings in the place of its own, and return it.

        Sionna has no argument for this. Do it before the transmitter is traced.
        """
        instance_of("transmitter", transmitter, PUSCHTransmitter)
        names = ("tb_size", "num_coded_bits", "target_coderate", "num_bits_per_symbol", "num_layers", "n_rnti", "n_id")
        settings = [getattr(transmitter, f"_{name}") for name in names]
        place = placement(transmitter.precision, getattr(transmitter, "device", None))
        transmitter._tb_encoder = encoder = cls(*settings, **place, latency=latency, engine=engine)
        return encoder

    @property
    def k_padding(self) -> int:
        """The zeros that follow the information bits."""
        return self._tb_size - self._k

    @property
    def coderate(self) -> float:
        """tb_size / n."""
        return self._tb_size / self.n

    @property
    def num_cbs(self) -> int:
        """Code blocks: always 1."""
        return 1

    @property
    def cw_lengths(self) -> Array:
        """The length of each code block: `[n]`."""
        return np.array([self.n])

    @property
    def cb_crc_encoder(self) -> None:
        """None, as in Sionna for a single code block."""

    def call(self, inputs: Tensor, *, rv: Sequence[int] | None = None) -> Tensor:
        bits = self._checked(inputs, (self.k,), self.precision)
        if self.k_padding:
            bits = bridge.pad(bits, self.k_padding)
        return 0.5 + self._scrambled(self._encoder(self._crc(bits), rv=rv) - 0.5, rv)

    def _scrambled(self, values: Tensor, rv: Any) -> Tensor:
        """`values`, with the other sign where the scrambler flips a bit. All versions have the same scrambling."""
        signs = bridge.like(values, self._signs)
        return values * (signs if rv is None else signs[..., None, :])

    def _checked(self, inputs: Tensor, last: tuple[int, ...], precision: str) -> Tensor:
        x = bridge.as_tensor(inputs, DTYPES[precision])
        shape, wanted = bridge.static_shape(x), (self.num_tx, *last) if self.num_tx > 1 else last
        if shape is None or shape[-len(wanted) :] != wanted:
            raise ValueError(f"the input has shape {shape}: its last axes must have the lengths {list(wanted)}")
        return x


def placement(precision: str | None, device: str | None) -> dict[str, Any]:
    """The arguments that every block of the installed Sionna takes."""
    if BACKEND == "torch":
        return {"precision": precision, "device": device}
    if device is not None:
        raise TypeError(f"device={device!r} needs Sionna 2: use tf.device instead")
    return {"precision": precision}


def _size(k: int, n: int, target_coderate: float, symbol_bits: int, num_layers: int) -> int:
    """The transport block size of 5G for k bits. Where that rounds down it is k, so that no bit is lost."""
    if not 0 < (rate := real("target_coderate", bridge.static_value(target_coderate))) < 1:
        raise ValueError(f"target_coderate={rate} is no code rate: use a value between 0 and 1")
    if n % (symbol_bits * num_layers) or n <= k:
        raise ValueError(
            f"num_coded_bits={n} cannot carry {k} bits in {num_layers} layers of symbols of {symbol_bits} bits: "
            f"use a multiple of {symbol_bits * num_layers} above {k}"
        )
    return max(k, int(calculate_tb_size(symbol_bits, rate, k, n, num_layers=num_layers, return_cw_length=False)[0]))


class SCLDPCTBDecoder(Block):
    """Sionna's `TBDecoder` for an `SCLDPCTBEncoder`: it descrambles, decodes and checks the CRC.

    Args:
        encoder: Gives the sizes, the code and the scrambling.
        num_bp_iter: The most iterations. None leaves those of `default_algorithm`.
        cn_update: As in `SCLDPCDecoder`. None leaves the default's rule.
        vn_update: Only "sum".
        precision, device: As in Sionna; `device` exists in Sionna 2 only.
        num_iter: Another name for `num_bp_iter`.
        cn_schedule, llr_max, algorithm, harq_mode, engine: Those of `SCLDPCDecoder`.

    Input:
        `[..., n]` LLRs, log p(1)/p(0), or `[..., num_tx, n]` for several transmitters. With `harq_mode`, `rv=` takes
        the redundancy versions, and an axis of `len(rv)` then stands before the last.

    Output:
        The `[..., k]` bits, and `[...]` booleans that tell whether the CRC holds.
    """

    k: int = read_only("tb_size", "As in Sionna, this is `tb_size`, and the output has the encoder's k bits.")
    n: int = read_only("_tb_encoder.n", "Sent bits of a block.")
    tb_size: int = read_only("_tb_encoder.tb_size", "Information bits with the padding.")
    ldpc_decoder: SCLDPCDecoder = read_only("_decoder", "It decodes the descrambled LLRs.")

    @bridge.untraced
    def __init__(
        self,
        encoder: SCLDPCTBEncoder,
        num_bp_iter: int | None = None,
        cn_update: str | None = None,
        vn_update: str = "sum",
        precision: str | None = None,
        device: str | None = None,
        *,
        num_iter: int | None = None,
        cn_schedule: str | None = None,
        llr_max: float | None = UNSET,
        algorithm: Algorithm | None = None,
        harq_mode: bool = False,
        engine: str = "auto",
    ) -> None:
        place = placement(precision, device)
        super().__init__(**place)
        instance_of("encoder", encoder, SCLDPCTBEncoder)
        one_of("vn_update", vn_update, ("sum",))
        if num_bp_iter is not None and (num_iter is not None or algorithm is not None):
            raise ValueError(f"num_bp_iter={num_bp_iter} sets the iterations, as num_iter and algorithm do: give one")
        self._tb_encoder = encoder
        self._decoder = SCLDPCDecoder(
            encoder.ldpc_encoder,
            algorithm,
            num_iter=num_iter if num_bp_iter is None else num_bp_iter,
            cn_update=cn_update,
            cn_schedule=cn_schedule,
            llr_max=llr_max,
            harq_mode=harq_mode,
            engine=engine,
            precision=self.precision,
        )
        # One of its own: a shared one would build its matrix anew in each call, for the other length.
        self._crc = CRCDecoder(CRCEncoder(encoder.tb_crc_encoder.crc_degree, **place), **place)

    def call(self, inputs: Tensor, *, rv: Sequence[int] | None = None) -> tuple[Tensor, Tensor]:
        encoder = self._tb_encoder
        last = (self.n,) if rv is None else (len(checked_versions(rv)), self.n)
        llr = encoder._scrambled(encoder._checked(inputs, last, self.precision), rv)
        if rv is None and self._decoder.harq_mode:
            llr = llr[..., None, :]
        # With one more axis in front, the decoder cannot take an axis of frames for that of the versions.
        bits, holds = self._crc(self._decoder(llr[None], rv=rv)[0])
        return bits[..., : encoder.k], holds[..., 0]
