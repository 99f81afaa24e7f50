"""The parts of the training method of Yun et al. as Keras objects: a loss, a dataset and a callback."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from sionna_scldpc._arguments import integer, real, warn
from sionna_scldpc.channels import Channel
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.channels.points import MAX_DECIBELS
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.kernels.noise import stream_key
from sionna_scldpc.layers.decoder import SCLDPCDecoder
from sionna_scldpc.layers.task import Array, Tensor
from sionna_scldpc.links.identity import Link, call_link
from sionna_scldpc.links.reader import LinkReader, are_bits, as_array, read_pair

_SOFTNESS = 0.25  # of the minimum, in temperatures
_NEGLIGIBLE = 16.0  # Bits so far above the minimum would pass denormal gradients, which slow the kernels.


@keras.saving.register_keras_serializable("sionna_scldpc")
class BlockErrorLoss(keras.losses.Loss):
    """The block-error loss of Yun et al., for bits and their LLRs, log p(1)/p(0).

    The paper's loss is 1 if a block's least correct LLR m is wrong, and has no gradient. This is
    sigmoid(−m / temperature − shift) of a soft minimum m, averaged over the blocks. It is the loss of `train`.

    Args:
        temperature: In LLR units. The loss tends to the paper's as it falls.
        shift: Far more blocks nearly fail than just fail, and would draw training towards large LLRs. The shift weighs
            them down. Use 0 where most blocks fail.
        blocks: For each bit the number of its block, or −1 to leave it out. None makes a frame one block, and
            `decoder.output_positions` each position of the chain.
        **kwargs: `name`, `reduction` and `dtype`, as for any Keras loss.

    >>> bits, llr = np.array([[1, 0], [1, 0]]), np.array([[9.0, -9.0], [9.0, 9.0]])
    >>> round(float(BlockErrorLoss()(bits, llr)), 3)
    0.5
    """

    def __init__(
        self, temperature: float = 1.0, shift: float = 1.0, *, blocks: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self._temperature = real("temperature", temperature, 0, strict=True)
        self._shift = real("shift", shift)
        self._blocks = None if blocks is None else _checked_blocks(blocks)
        self._members = None if self._blocks is None else _members(self._blocks)

    def call(self, y_true: Tensor, y_pred: Tensor) -> Tensor:
        length = y_pred.shape[-1]
        if None not in (length, y_true.shape[-1]) and y_true.shape[-1] != length:
            raise ValueError(
                f"the loss got {y_true.shape[-1]} bits and {length} LLRs a frame: pass the information bits, or the "
                "sent bits if the decoder has return_infobits=False"
            )
        wrongness = (1 - 2 * y_true) * y_pred / (_SOFTNESS * self._temperature)
        if self._blocks is None or self._members is None:
            wrongness = wrongness[..., None, :]
        elif length not in (None, len(self._blocks)):
            raise ValueError(f"blocks has {len(self._blocks)} entries for {length} LLRs: give one for each")
        else:
            wrongness = ops.where(self._members < 0, -np.inf, ops.take(wrongness, self._members.clip(0), axis=-1))
        most = ops.stop_gradient(ops.max(wrongness, axis=-1, keepdims=True))
        worst = ops.logsumexp(ops.where(wrongness < most - _NEGLIGIBLE, -np.inf, wrongness), axis=-1)
        return ops.mean(ops.sigmoid(worst * _SOFTNESS - self._shift), axis=-1)

    def get_config(self) -> dict[str, Any]:
        blocks = None if self._blocks is None else self._blocks.tolist()
        return super().get_config() | {"temperature": self._temperature, "shift": self._shift, "blocks": blocks}


def _checked_blocks(blocks: ArrayLike) -> Array:
    numbers = np.array(blocks)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iu" or not (numbers >= 0).any():
        raise ValueError(
            f"blocks is {numbers.dtype} {numbers.shape}, and names no block: give an integer for each bit, "
            "such as decoder.output_positions"
        )
    return numbers


def _members(blocks: Array) -> Array:
    """`[block, place]`: the bits of each block, and −1 after the last of them."""
    bits = np.flatnonzero(blocks >= 0)
    bits = bits[np.argsort(blocks[bits], kind="stable")]
    sizes = np.unique(blocks[bits], return_counts=True)[1]
    members = np.full((len(sizes), sizes.max()), -1, np.int32)
    members[np.arange(sizes.max()) < sizes[:, None]] = bits
    return members


class Examples(NamedTuple):
    """A model's inputs, an array or a nest of them, and the bits that it should give. Examples run along axis 0."""

    inputs: Any
    bits: Array

    def take(self, chosen: Array) -> Self:
        return type(self)(keras.tree.map_structure(lambda array: array[chosen], self.inputs), self.bits[chosen])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        inputs = keras.tree.map_structure(lambda *arrays: np.concatenate(arrays), *(part.inputs for part in parts))
        return cls(inputs, np.concatenate([part.bits for part in parts]))

    def margins(self, model: Callable[[Any], Any]) -> Array:
        """Each example's least correct LLR. It is negative where a bit is wrong."""
        output = model(keras.tree.map_structure(keras.ops.convert_to_tensor, self.inputs))
        if keras.tree.is_nested(output):
            raise ValueError(f"the model returned a {type(output).__name__}: let it return the LLRs alone")
        llr = keras.ops.convert_to_numpy(output)
        if llr.shape != self.bits.shape:
            raise ValueError(
                f"the model returned the shape {llr.shape} for bits of shape {self.bits.shape}: let the link return "
                "the bits that the model's LLRs stand for"
            )
        if np.isnan(llr).any():
            raise ValueError("the model returned NaN: lower the learning rate, or check its input")
        if llr.any() and are_bits(llr):
            raise ValueError("the model returned bits, and training needs LLRs: build the decoder with hard_out=False")
        # An LLR of 0 decides 1.
        return np.where(self.bits == 1, llr, np.nextafter(-llr, -np.inf)).reshape(len(llr), -1).min(axis=1)


Source = Callable[[int, float], Examples]


def draws(source: Source, ebno_db: float, batch_size: int, most: int) -> Iterator[Examples]:
    """New examples in batches, until there have been `most`."""
    while most > 0:
        examples = source(min(batch_size, most), ebno_db)
        most -= len(examples.bits)
        yield examples


def checked_points(ebno_db: ArrayLike) -> list[float]:
    """The SNRs, each once."""
    points = [real("ebno_db", value, -MAX_DECIBELS, MAX_DECIBELS) for value in np.ravel(ebno_db).tolist()]
    if not points:
        raise ValueError("ebno_db is empty: give the SNRs to train at, such as [1.2, 1.6, 2.0]")
    return list(dict.fromkeys(points))


def source_for(model: Any, link: Link | None, channel: Channel | str | None, seed: int, use: str) -> Source:
    """The user's `link`, or one over `channel` to the model's decoder. Each `use` of a seed has noise of its own."""
    key, layers = stream_key(integer("seed", seed, 0), use), _layers_of(model)
    decoders = [layer for layer in layers if isinstance(layer, SCLDPCDecoder)]
    if link is None and len(decoders) != 1:
        raise ValueError(
            f"the model has {len(decoders)} decoder layers, so it is not clear what to send: "
            "pass link=, a function (batch_size, ebno_db) -> (bits, the model's input)"
        )
    if link is None:
        return _ChannelLink(decoders[0], channel or "awgn", key)
    if not callable(link):
        raise TypeError(f"link={link!r} cannot be called: pass a function (batch_size, ebno_db) -> (bits, input)")
    if channel is not None:
        raise ValueError(f"channel={channel!r} has no meaning beside a link: leave one of the two out")
    # Only a decoder alone is known to take the LLRs of one transmission.
    alone = layers == decoders[:1] and isinstance(model, SCLDPCDecoder | keras.Sequential) and not layers[0].harq_mode
    return _UserLink(link, key, LinkReader(SendingOrder.of(layers[0].encoder)) if alone else None)


def _layers_of(model: Any) -> list[Any]:
    inner = [] if isinstance(model, SCLDPCDecoder) else getattr(model, "layers", [])
    return [layer for each in inner for layer in _layers_of(each)] or [model]


class _UserLink:
    """What a user's link returns, checked as far as the model's input is known."""

    def __init__(self, link: Link, key: int, reader: LinkReader | None) -> None:
        self._link = link
        self._reader = reader
        self._keys = (stream_key(key, index) for index in itertools.count())

    def __call__(self, batch_size: int, ebno_db: float) -> Examples:
        result = call_link(self._link, batch_size, ebno_db, next(self._keys))
        bits, inputs = read_pair(result, "the model's input")
        inputs = keras.tree.map_structure(as_array, inputs)
        shapes = [array.shape for array in keras.tree.flatten(inputs)]
        if bits.ndim < 2 or any(shape[:1] != bits.shape[:1] for shape in shapes):
            raise ValueError(
                f"link returned bits of shape {bits.shape} and inputs of shapes {shapes}: give each a first axis of "
                "length batch_size, also a noise variance"
            )
        if self._reader is not None:
            self._reader.read(result)
        return Examples(keras.tree.lists_to_tuples(inputs), bits)  # TensorFlow refuses lists.


class _ChannelLink:
    """Random codewords of a decoder's encoder, as BPSK or as the QAM that it interleaves for."""

    def __init__(self, decoder: SCLDPCDecoder, channel: Channel | str, key: int) -> None:
        self._decoder, self._key = decoder, key
        self._transmitter = Transmitter(decoder.encoder, channel)
        self._random = np.random.default_rng(int(key))
        self._sent = 0

    def __call__(self, batch_size: int, ebno_db: float) -> Examples:
        code, columns = self._decoder.code, self._decoder.encoder.columns
        bits = self._random.integers(0, 2, (batch_size, code.k), np.uint8)
        words, llr = code.encode(bits), np.empty((batch_size, code.n), np.float32)
        level = self._transmitter.level("ebno_db", ebno_db, code.coderate)
        self._transmitter.send(llr, words, level, partial(stream_key, self._key), self._sent + np.arange(batch_size))
        self._sent += batch_size
        return Examples(llr[:, columns], bits if self._decoder.return_infobits else words[:, columns])


class ActiveCollection(keras.utils.PyDataset):
    """Batches `(inputs, bits)` of the frames that are hard for a model as it is now, in equal shares of the SNRs.

    `fit` collects anew before each epoch. A loop of your own calls `collect`.

    Args:
        model: What is being trained: a model, layer or function that returns LLRs.
        ebno_db: The SNRs.
        link: A function `(batch_size, ebno_db)` that returns the bits that the model should give, and its input. That
            may be a nest of arrays. None sends random codewords over `channel` to the model's decoder layer.
        channel: A `Channel` or its name; None is AWGN. The encoder's `num_bits_per_symbol` chooses the QAM.
        batch_size: Frames in a batch, and in a call of the link.
        steps: Batches in an epoch.
        pool_size: Frames to keep for each SNR.
        margin: A frame is kept if its least correct LLR is below this; 0 keeps only those that fail. Those that nearly
            fail belong there: without them a step sees only the errors that it mends, and none that it makes.
        max_frames: The most frames that are decoded for one pool.
        seed: Fixes the batches and the noise. A `link` with a parameter `seed` gets a new one for each call.

    Attributes:
        collected: For each SNR, the frames that the last collection found hard and those that it decoded.
    """

    def __init__(
        self,
        model: Callable[[Any], Any],
        ebno_db: ArrayLike,
        *,
        link: Link | None = None,
        channel: Channel | str | None = None,
        batch_size: int = 32,
        steps: int = 20,
        pool_size: int = 200,
        margin: float = 3.0,
        max_frames: int = 20_000,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if not callable(model):
            raise TypeError(f"model={model!r} cannot be called: pass the Keras model or layer that is being trained")
        self._model, self._points = model, checked_points(ebno_db)
        self._source = source_for(model, link, channel, seed, "collection")
        self._batch_size = integer("batch_size", batch_size, 1, 10**6)
        self._steps = integer("steps", steps)
        self._pool_size = integer("pool_size", pool_size)
        self._margin = real("margin", margin)
        self._max_frames = integer("max_frames", max_frames)
        self._seed = integer("seed", seed, 0)
        self._pools: list[Examples] = []
        self._rounds = 0
        self._stale = True
        self.collected: dict[float, tuple[int, int]] = {}

    def collect(self) -> None:
        """Replace the pools with new frames that are hard for the model's present weights."""
        pools = {point: self._pool(point) for point in self._points}
        empty = [point for point, pool in pools.items() if not len(pool.bits)]
        problem = f"no frame in {self._max_frames} has an LLR below margin={self._margin} at ebno_db={empty}"
        if len(empty) == len(pools):
            raise ValueError(f"{problem}: use a lower SNR, a larger margin or more max_frames")
        if empty:
            warn(f"{problem}, so this epoch trains at the other SNRs only")
        self._pools = [pool for point, pool in pools.items() if point not in empty]
        self._rounds += 1
        self._stale = False

    def _pool(self, ebno_db: float) -> Examples:
        parts, kept, decoded = [], 0, 0
        for examples in draws(self._source, ebno_db, self._batch_size, self._max_frames):
            hard = np.flatnonzero(examples.margins(self._model) < self._margin)
            parts.append(examples.take(hard[: self._pool_size - kept]))
            kept += len(hard)
            decoded += len(examples.bits)
            if kept >= self._pool_size:
                break
        self.collected[ebno_db] = kept, decoded
        return Examples.joined(parts)

    def __len__(self) -> int:
        return self._steps

    def __getitem__(self, index: int) -> tuple[Any, Array]:
        if not 0 <= index < self._steps:
            raise IndexError(f"batch {index} is beyond steps={self._steps}")
        if not self._pools:
            self.collect()
        random = np.random.default_rng([self._seed, self._rounds, index])
        # The remainder goes round, so that the shares are equal over the steps too.
        owners = (index * self._batch_size + np.arange(self._batch_size)) % len(self._pools)
        parts = []
        for pool, share in zip(self._pools, np.bincount(owners, minlength=len(self._pools)), strict=True):
            parts.append(pool.take(random.choice(len(pool.bits), share, replace=share > len(pool.bits))))
        batch = Examples.joined(parts)
        return batch.inputs, batch.bits.astype(np.float32)

    def on_epoch_begin(self) -> None:
        if self._stale:
            self.collect()

    def on_epoch_end(self) -> None:
        self._stale = True


_LEAST_ERRORS = 5
_MOST_BYTES = 2**30


class NormalizedValidation(keras.callbacks.Callback):
    """Scores each epoch on fixed frames that no step sees, and ends training with the weights that scored best.

    The score, logged as "val_score", is the mean over the SNRs of the frame errors over those of the untrained model.
    So each SNR counts alike, and 1 is no gain. It chose the weights, so judge them on other noise.

    Args:
        ebno_db: The SNRs.
        link, channel, seed: As in `ActiveCollection`. The same seed gives other noise here.
        errors: Each SNR gets frames until the untrained model has made this many errors.
        max_frames: The most frames for one SNR. They stay in memory, and all SNRs together get at most 1 GiB.
        batch_size: Frames in a call of the link and of the model.

    Attributes:
        frames: The frames of each SNR.
        errors: The errors at each SNR, for the untrained model and then after each epoch.
        scores: The score for each of those.
        best_epoch: The index of the least score; 0 is the untrained model.
    """

    def __init__(
        self,
        ebno_db: ArrayLike,
        *,
        link: Link | None = None,
        channel: Channel | str | None = None,
        errors: int = 100,
        max_frames: int = 20_000,
        batch_size: int = 128,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self._points = checked_points(ebno_db)
        self._origin = link, channel, integer("seed", seed, 0)
        self._wanted = integer("errors", errors, _LEAST_ERRORS)
        self._max_frames = integer("max_frames", max_frames)
        self._batch_size = integer("batch_size", batch_size, 1, 10**6)
        self._sets: dict[float, list[Examples]] = {}
        self.frames: dict[float, int] = {}
        self.errors: list[dict[float, int]] = []
        self.scores: list[float] = []
        self.best_epoch = 0

    def on_train_begin(self, logs: Any = None) -> None:
        source = source_for(self.model, *self._origin, "validation")
        drawn = {point: self._draw(source, point) for point in self._points}
        counts = {point: errors for point, (_, errors) in drawn.items()}
        frames = {point: sum(len(batch.bits) for batch in batches) for point, (batches, _) in drawn.items()}
        rare = [point for point in drawn if counts[point] < _LEAST_ERRORS]
        problem = "too few errors to validate: " + ", ".join(f"{counts[p]} in {frames[p]} at {p:g} dB" for p in rare)
        if len(rare) == len(drawn):
            raise ValueError(f"{problem}: use a lower SNR, or more max_frames")
        if rare:
            warn(f"{problem}. The score covers the other SNRs only")
        self._sets = {point: batches for point, (batches, _) in drawn.items() if point not in rare}
        self.frames = {point: frames[point] for point in self._sets}
        self.errors = [{point: counts[point] for point in self._sets}]
        self.scores, self.best_epoch = [1.0], 0
        self._best_weights = self.model.get_weights()

    def _draw(self, source: Source, ebno_db: float) -> tuple[list[Examples], int]:
        """An SNR's frames, and the errors that the model makes on them."""
        batches, errors, size = [], 0, 0
        for batch in draws(source, ebno_db, self._batch_size, self._max_frames):
            batches.append(batch)
            errors += self._count(batch)
            size += sum(array.nbytes for array in keras.tree.flatten([batch.inputs, batch.bits]))
            if errors >= self._wanted or size * len(self._points) >= _MOST_BYTES:
                break
        return batches, errors

    def _count(self, batch: Examples) -> int:
        return int((batch.margins(self.model) < 0).sum())

    def on_epoch_end(self, epoch: int, logs: dict[str, Any] | None = None) -> None:
        errors = {point: sum(map(self._count, batches)) for point, batches in self._sets.items()}
        score = float(np.mean([count / self.errors[0][point] for point, count in errors.items()]))
        if score < self.scores[self.best_epoch]:
            self.best_epoch, self._best_weights = len(self.scores), self.model.get_weights()
        self.errors.append(errors)
        self.scores.append(score)
        if logs is not None:
            logs["val_score"] = score

    def on_train_end(self, logs: Any = None) -> None:
        self.model.set_weights(self._best_weights)
        self._sets = {}
        if not self.best_epoch:
            warn(
                "training gained nothing: no epoch made fewer errors than the untrained model, which is what you have "
                "now. Try a smaller learning rate, or more steps"
            )
