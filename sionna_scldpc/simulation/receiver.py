"""A decoder at the end of a link, and which of its decisions count."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.batch import decode, decode_window
from sionna_scldpc.decoding.result import Decoded
from sionna_scldpc.links.builtin import Batch, FrameSource
from sionna_scldpc.results.experiment import NO_HASH, Experiment, flat_parameters
from sionna_scldpc.simulation.functions import DecoderFunction, decisions

Decoder = Algorithm | DecoderFunction | None  # None takes the link's own decisions.


@dataclass(frozen=True, eq=False)
class Receiver:
    """One curve's decoder.

    Attributes:
        link: Where its frames come from.
        decoder: What decodes them.
        code: The code, if the frames are whole words of one.
        detached: Whether only the first position is decoded and counted.
        masks: `[2, decoded bits]`, marking the bits that count and the information bits.
        blocks: The positions that are counted in each frame.
    """

    link: FrameSource
    decoder: Decoder
    code: Code | None
    detached: bool
    masks: NDArray[np.uint8]
    blocks: int

    @classmethod
    def of_code(cls, link: FrameSource, decoder: Decoder, code: Code, detached: bool = False) -> "Receiver":
        """For words of `code`. Known bits do not count, nor do those that a function leaves undecided."""
        masks = np.zeros((2, code.n), np.uint8)
        masks[0] = 1
        masks[0, code.known] = 0
        if detached:
            return cls(link, decoder, code, True, masks[:, : code.n // code.chain.length].copy(), 1)
        masks[1, code.info_positions] = 1
        if isinstance(decoder, DecoderFunction) and decoder.columns is not None:
            masks[:, np.setdiff1d(np.arange(code.n), decoder.columns)] = 0
        return cls(link, decoder, code, False, masks, code.chain.length)

    @classmethod
    def of_bits(cls, link: FrameSource, decoder: Decoder, width: int, information: bool) -> "Receiver":
        """For frames of `width` bits that all count, as one block."""
        return cls(link, decoder, None, False, np.repeat(np.array([[1], [information]], np.uint8), width, axis=1), 1)

    def decode(self, batch: Batch, threads: int = 1) -> Decoded:
        """The decisions on a batch."""
        if self.decoder is None:
            return decisions(batch.llr)
        if isinstance(self.decoder, DecoderFunction):
            return self.decoder(batch.llr)
        assert self.code is not None
        if self.detached:
            return decode_window(self.code, self.decoder, batch.llr, threads=threads)
        return decode(self.code, self.decoder, batch.llr, codeword=batch.words, threads=threads)

    def experiment(self, point: OperatingPoint) -> Experiment:
        """What its counts at `point` are filed under."""
        decoder, fields = self.decoder, self.link.describe()
        own: dict[str, Any] = {"algorithm": NO_HASH if decoder is None else decoder.fingerprint}
        if isinstance(decoder, DecoderFunction):
            fields["parameters"] |= decoder.parameters
        elif decoder is not None:
            assert self.code is not None
            fields["parameters"] |= flat_parameters("algorithm", decoder.to_dict())
            own["revision"] = decoder.revision(self.code)
        own["frame_bits"], own["frame_info_bits"] = self.masks.sum(1).tolist()
        return Experiment(**fields, **own, **vars(point), frame_blocks=self.blocks)
