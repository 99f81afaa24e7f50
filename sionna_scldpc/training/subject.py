"""What is being trained, a layer or an algorithm, and the tasks that train it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import integer, real
from sionna_scldpc.algorithms.adaptive import Adaptive, plain_window
from sionna_scldpc.algorithms.pruning import weight_mask
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.simulation.link import default_rate
from sionna_scldpc.training.loop import Task
from sionna_scldpc.training.samples import Sampler
from sionna_scldpc.training.settings import TrainingSettings
from sionna_scldpc.training.sources import AwgnSource, Link, LinkSource, Source


class Subject:
    """A `NeuralWindowDecoder`, or a window and its code. Setting `algorithm` updates the layer."""

    def __init__(
        self, decoder: Any, code: Code | None, link: Link | None, sharing: str | None, extras: set[str]
    ) -> None:
        self.layer, self.link, self.extras = None, link, set(extras)  # The tables to train beside the weights.
        if isinstance(decoder, Window | Adaptive):
            if not isinstance(code, Code):
                raise TypeError(f"code={code!r} is not a Code: to train an algorithm, pass the code as code=")
            self._algorithm, self.code, self.columns = decoder, code, code.sent_positions
            self.sharing, self.target_size = sharing or plain_window(decoder).sharing, 1
        elif hasattr(decoder, "set_algorithm"):
            for name, given, own in (("code", code, decoder.code), ("sharing", sharing, decoder.sharing)):
                if given is not None and given != own:
                    raise ValueError(f"{name}={given!r} differs from the layer's {own!r}: leave {name} out")
            self.layer, self._algorithm, self.code = decoder, decoder.algorithm, decoder.code
            self.columns, self.sharing, self.target_size = decoder.encoder.columns, decoder.sharing, decoder.target_size
            self.extras |= {"offsets" for variable in decoder.weights if variable.name == "check_offsets"}
        else:
            raise TypeError(f"decoder is a {type(decoder).__name__}: pass a NeuralWindowDecoder, or a Window and code=")
        self._algorithm.check(self.code)
        integer("num_iter", self.window.num_iter)

    @property
    def algorithm(self) -> Window | Adaptive:
        return self._algorithm

    @algorithm.setter
    def algorithm(self, algorithm: Window | Adaptive) -> None:
        self._algorithm = algorithm
        if self.layer is not None:
            self.layer.set_algorithm(algorithm)

    @property
    def window(self) -> Window:
        return plain_window(self._algorithm)

    def with_window(self, window: Window) -> Window | Adaptive:
        """The algorithm with another plain window."""
        return self._algorithm.replace(window=window) if isinstance(self._algorithm, Adaptive) else window

    def task(
        self, name: str, window: Window, ebno_db: ArrayLike, settings: TrainingSettings, penalty: float = 0
    ) -> Task:
        """A task for the tables of `window`. "damping" adds damping factors, and "breakwater" trains a second set."""
        code, chain = self.code, self.code.chain
        target_size = integer("target_size", settings.target_size or self.target_size, 1, window.size)
        kind = settings.windows or ("first" if window.messages == "reset" else "chain")
        kind = "after-error" if name == "breakwater" else kind
        coarser = "check" if "edge" in self.sharing else self.sharing
        sharings = {"weights": self.sharing} | dict.fromkeys(sorted(self.extras), coarser)
        sharings |= {"damping": "check"} if name == "damping" else {}
        masks = {table: weight_mask(code, window, sharing, target_size) for table, sharing in sharings.items()}
        values = {table: window.table(table, mask.shape) for table, mask in masks.items()}
        start: Window | Adaptive = window.with_tables(**values, geometry=(chain.memory, chain.checks, chain.variables))
        if name == "breakwater":
            start = Adaptive(self.window, plain_window(start).tables)
        sampler = Sampler(code, window, self._source(kind), kind, target_size)
        return Task(
            name, start, masks, sampler, checked_points(ebno_db), replace(settings, target_size=target_size), penalty
        )

    def _source(self, kind: str) -> Source:
        if self.link is not None:
            return LinkSource(self.code, self.link, self.columns)
        return AwgnSource(self.code, default_rate(self.code, detached=kind == "first"))


def checked_points(ebno_db: ArrayLike) -> list[float]:
    points = [real("ebno_db", value, -100, 100) for value in np.ravel(ebno_db).tolist()]
    if not points:
        raise ValueError("ebno_db is empty: give the SNRs to train at, such as [1.2, 1.6, 2.0]")
    return list(dict.fromkeys(points))
