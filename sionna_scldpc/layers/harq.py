"""Redundancy versions. Each set of them has a mother code, with a plain layer of its own."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np

from sionna_scldpc._arguments import integer
from sionna_scldpc.codes.code import Code
from sionna_scldpc.family.link import harq_code
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.task import Array, Tensor

Shape = tuple[int | None, ...]


@bridge.untraced
def checked_versions(rv: Any) -> tuple[int, ...]:
    """The `rv` of a call as integers."""
    if not isinstance(rv, list | tuple | range | np.ndarray) or getattr(rv, "ndim", 1) != 1 or not len(rv):
        raise ValueError(f"rv={rv!r} is not a list of redundancy versions: use Python integers, as in rv=[0, 2]")
    return tuple(integer("rv", bridge.static_value(version), 0, 3) for version in rv)


class Mothers:
    """The mother codes of `link_code(k, n, latency=latency)`, each made when it is first needed.

    A mother has only the checks of its versions, so a first transmission costs no more than it does without HARQ.
    Keras does not look into this object, so a layer that is built may still add to it.

    Attributes:
        n: The sent bits of one version.
        layers: The layer for each sorted set of versions that has been met.
    """

    def __init__(self, k: int, n: int, latency: int | None, order: Array, make_layer: Callable[[Code], Any]) -> None:
        self._k = k
        self.n = n
        self._latency = latency
        self._order = order
        self._make_layer = make_layer
        self._places: dict[tuple[int, ...], Array] = {}
        self.layers: dict[tuple[int, ...], Any] = {}

    def with_layers(self, make_layer: Callable[[Code], Any]) -> "Mothers":
        """The same codes, for layers of another kind."""
        return Mothers(self._k, self.n, self._latency, self._order, make_layer)

    @bridge.untraced
    def find(self, versions: Sequence[int]) -> tuple[Any, Array]:
        """The mother's layer, and the places `[len(versions), n]` of each version's bits among its sent bits."""
        key = tuple(sorted(set(versions)))
        if key not in self.layers:
            mother, columns = harq_code(self._k, self.n, key, latency=self._latency)
            self._places[key] = np.searchsorted(mother.sent_positions, columns[:, self._order])
            self.layers[key] = self._make_layer(mother)
        return self.layers[key], self._places[key][[key.index(version) for version in versions]]


class Combiner:
    """Adds up the LLRs of several transmissions, and decodes them with the layer of their mother."""

    def __init__(self, mothers: Mothers, return_infobits: bool, return_state: bool) -> None:
        self._mothers = mothers
        self._return_infobits = return_infobits
        self._return_state = return_state

    def decode(self, llr: Tensor, rv: Any, **arguments: Any) -> Any:
        """The output of a decoder layer. The `arguments` go to the mother's."""
        versions, decoder, places = self._find(rv)
        if (shape := bridge.static_shape(llr)) is None:
            raise ValueError("harq_mode=True needs to know the rank of the input: give it a shape in the signature")
        stacked = self._frame_shape(shape, versions) != shape
        sources = _sources(places, decoder.encoder.n)
        parts = [bridge.take(llr[..., index, :] if stacked else llr, sources[index]) for index in range(len(versions))]
        result = decoder(sum(parts[1:], parts[0]), **arguments)
        if self._return_infobits:
            return result
        if self._return_state:
            return bridge.take(result[0], places[-1]), result[1]
        return bridge.take(result, places[-1])

    def output_spec(self, llr: keras.KerasTensor, rv: Any) -> Any:
        """What `decode` returns, for a symbolic call."""
        versions, decoder, _ = self._find(rv)
        frames = self._frame_shape(tuple(llr.shape), versions)[:-1]
        width = decoder.encoder.k if self._return_infobits else self._mothers.n
        output = keras.KerasTensor((*frames, width), decoder.compute_dtype)
        state = keras.KerasTensor((*frames, decoder._state_length), decoder.compute_dtype)
        return (output, state) if self._return_state else output

    def layers(self) -> dict[str, Any]:
        """The decoders that have been made, under names for a SavedModel."""
        return {f"mother_{''.join(map(str, key))}": layer for key, layer in self._mothers.layers.items()}

    def _find(self, rv: Any) -> tuple[tuple[int, ...], Any, Array]:
        """The versions, with their decoder and places. An output of sent bits adds those of version 0, last."""
        versions = (0,) if rv is None else checked_versions(rv)
        decoder, places = self._mothers.find(versions if self._return_infobits else (*versions, 0))
        return versions, decoder, places

    def _frame_shape(self, shape: Shape, versions: Sequence[int]) -> Shape:
        """`shape` without its axis of versions. As in Sionna, a single version may lack that."""
        count, n = len(versions), self._mothers.n
        stacked = count > 1 or (len(shape) > 2 and shape[-2] == 1)
        wanted = (count, n) if stacked else (n,)
        if shape[-len(wanted) :] != wanted:
            raise ValueError(
                f"the input has shape {shape}, and rv={list(versions)}: its last axes must have the lengths "
                f"{list(wanted)}, as from encoder(bits, rv=...)"
            )
        return (*shape[:-2], n) if stacked else shape


@bridge.untraced
def _sources(places: Array, width: int) -> Array:
    """For each version and place, the bit that is sent there, or n for none. No version sends a place twice."""
    sources = np.full((len(places), width), places.shape[1])
    np.put_along_axis(sources, places, np.arange(places.shape[1]), axis=1)
    return sources
