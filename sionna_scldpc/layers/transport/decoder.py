"""The decoder of a transport block that is one codeword."""

from __future__ import annotations

from typing import Any

from sionna.phy import Block
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder

from sionna_scldpc._arguments import instance_of, integer, one_of
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.family.defaults import default_algorithm
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.decoder import SCLDPCDecoder
from sionna_scldpc.layers.encoder import SCLDPCEncoder
from sionna_scldpc.layers.iterations import with_iterations
from sionna_scldpc.layers.task import Tensor
from sionna_scldpc.layers.transport.encoder import SCLDPCTBEncoder, placement
from sionna_scldpc.rules import MinSum, SumProduct

_RULES = {"boxplus": SumProduct(), "boxplus-phi": SumProduct(), "minsum": MinSum(), "offset-minsum": MinSum(offset=0.5)}


class SCLDPCTBDecoder(Block):
    """Sionna's `TBDecoder` for an `SCLDPCTBEncoder`: it descrambles, decodes and checks the CRC.

    Args:
        encoder: Gives the sizes, the code and the scrambling.
        num_bp_iter: The most iterations. None leaves those of `default_algorithm`.
        cn_update: "boxplus", "boxplus-phi", "minsum" or "offset-minsum". None leaves the default's rule.
        vn_update: Only "sum".
        precision, device: As in Sionna; `device` exists in Sionna 2 only.
        algorithm: Any algorithm, in the place of the default and of `num_bp_iter` and `cn_update`.
        engine: That of `SCLDPCDecoder`.

    Input:
        `[..., n]` LLRs, log p(1)/p(0), or `[..., num_tx, n]` for several transmitters.

    Output:
        The `[..., k]` bits, and `[...]` booleans that tell whether the CRC holds.
    """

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
        algorithm: Algorithm | None = None,
        engine: str = "auto",
    ) -> None:
        place = placement(precision, device)
        super().__init__(**place)
        instance_of("encoder", encoder, SCLDPCTBEncoder)
        one_of("vn_update", vn_update, ("sum",))
        if algorithm is None:
            algorithm = _adjusted_default(encoder.ldpc_encoder, num_bp_iter, cn_update)
        elif num_bp_iter is not None or cn_update is not None:
            raise ValueError("num_bp_iter and cn_update change the default algorithm: set them in the one you gave")
        self._tb_encoder = encoder
        self._decoder = SCLDPCDecoder(encoder.ldpc_encoder, algorithm, engine=engine, precision=self.precision)
        # One of its own: a shared one would build its matrix anew in each call, for the other length.
        self._crc = CRCDecoder(CRCEncoder(encoder.tb_crc_encoder.crc_degree, **place), **place)

    @property
    def k(self) -> int:
        """As in Sionna, this is `tb_size`, and the output has the encoder's k bits."""
        return self.tb_size

    @property
    def n(self) -> int:
        """Sent bits of a block."""
        return self._tb_encoder.n

    @property
    def tb_size(self) -> int:
        """Information bits with the padding."""
        return self._tb_encoder.tb_size

    @property
    def ldpc_decoder(self) -> SCLDPCDecoder:
        """It decodes the descrambled LLRs."""
        return self._decoder

    def call(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        encoder = self._tb_encoder
        llr = encoder._checked(inputs, self.n, self.precision)
        bits, holds = self._crc(self._decoder(llr * bridge.like(llr, encoder._signs)))
        return bits[..., : encoder.k], holds[..., 0]


def _adjusted_default(encoder: SCLDPCEncoder, num_bp_iter: int | None, cn_update: str | None) -> Algorithm:
    algorithm: Any = default_algorithm(encoder.code, latency=encoder.latency)
    if cn_update is not None:
        algorithm = algorithm.replace(rule=_RULES[one_of("cn_update", cn_update, _RULES)])
    if num_bp_iter is not None:
        algorithm = with_iterations(encoder.code, algorithm, integer("num_bp_iter", num_bp_iter, 0))
    return algorithm
