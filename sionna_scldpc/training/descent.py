"""Gradient steps: from a batch of pieces, through the loss and the backward pass, to an update of the tables."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import expit, logsumexp

from sionna_scldpc.algorithms.edge_types import edge_classes
from sionna_scldpc.algorithms.sharing import Values
from sionna_scldpc.engine import new_plan
from sionna_scldpc.runs.checkpoints import Amount, Count
from sionna_scldpc.training.frames import Llrs
from sionna_scldpc.training.recipe import Recipe
from sionna_scldpc.training.windows import Pool, draw_batch, shortened

Pooling = Callable[[str, NDArray[np.float64]], NDArray[np.float64]]

_SOFT_MINIMUM = 0.25  # of the temperature
_TIGHT_LIMIT = 1.0  # on what a check passes back, which cuts off the growth of a gradient over many iterations
_BLOCK_RATE = 0.2  # of a window's: larger steps add more noise to the many edges than they gain
_GRADIENT_WORK = 8  # a forward and a backward pass, over a forward pass alone
_SIZED_STEPS = 300
_SIZED_BATCHES = (16, 1024)
_FIRST_DECAY = 0.9
_SECOND_DECAY = 0.99
_SPIKE = 2.0
_OWN_SHARE = 0.2  # of a step, beside the step that a value takes with its neighbours


@dataclass
class Adam:
    """Parameters by table. The moments are `[2, parameter]`: of each one's own gradient, and of the pooled one.

    It is plain data, so a resumed run equals an unbroken one.
    """

    values: Values
    first: Values
    second: Values
    steps: Count = 0
    usual_norm: Amount = 0.0

    @classmethod
    def start(cls, values: Values) -> "Adam":
        first, second = ({name: np.zeros((2, len(vector))) for name, vector in values.items()} for _ in range(2))
        return cls({name: np.array(vector) for name, vector in values.items()}, first, second)

    def step(
        self, gradients: Values, rate: float, bounds: Mapping[str, tuple[float, float]], pooling: Pooling | None = None
    ) -> bool:
        """Move against the gradients, within each table's bounds. Return False if they are zero or not finite."""
        # Now and then one window's gradient dwarfs all others.
        norm = float(np.sqrt(sum(np.square(gradient).sum() for gradient in gradients.values())))
        if not np.isfinite(norm) or norm == 0:
            return False
        allowed = min(norm, _SPIKE * self.usual_norm) if self.steps else norm
        self.usual_norm = 0.9 * self.usual_norm + 0.1 * allowed if self.steps else norm
        self.steps += 1
        for name, gradient in gradients.items():
            gradient = np.stack([gradient, pooling(name, gradient) if pooling else gradient]) * (allowed / norm)
            self.first[name] += (1 - _FIRST_DECAY) * (gradient - self.first[name])
            self.second[name] += (1 - _SECOND_DECAY) * (gradient**2 - self.second[name])
            mean = self.first[name] / (1 - _FIRST_DECAY**self.steps)
            spread = np.sqrt(self.second[name] / (1 - _SECOND_DECAY**self.steps))
            own, together = mean / (spread + 1e-12)
            moved = self.values[name] - rate * (_OWN_SHARE * own + together if pooling else own)
            self.values[name] = np.where(spread[0] > 0, np.clip(moved, *bounds[name]), self.values[name])
        return True


def descend(
    recipe: Recipe,
    optimizer: Adam,
    pools: Sequence[Pool],
    rng: np.random.Generator,
    seconds: float,
    rate_at: Callable[[int, int], float],
) -> tuple[float, int]:
    """Take a stage's steps, each at `rate_at(step, steps)`. Return the mean loss, and how many were skipped."""
    steps, size = recipe.settings.steps, recipe.settings.batch_size
    if steps is None or size is None:
        steps, size = _sized(recipe, optimizer.values, pools, rng, seconds)
    pooling = partial(pooled, recipe) if recipe.settings.smoothing else None
    losses, skipped = [], 0
    for step in range(steps):
        rate, num_iter = rate_at(step, steps), recipe.window.num_iter
        if recipe.is_block:  # A loss on the last iteration alone would let all earlier ones dawdle.
            rate *= _BLOCK_RATE
            num_iter -= int(rng.integers(num_iter // 5 + 1))
        loss, gradients = loss_and_gradients(recipe, optimizer.values, draw_batch(pools, size, rng), num_iter)
        gradients = {name: gradients[name] for name in recipe.moved}
        skipped += not optimizer.step(gradients, rate, recipe.parameters.bounds, pooling)
        losses.append(loss)
    return float(np.mean(losses)), skipped


def _sized(
    recipe: Recipe, values: Values, pools: Sequence[Pool], rng: np.random.Generator, seconds: float
) -> tuple[int, int]:
    """The steps and the batch size that fill `seconds`, going by the work of two small batches."""
    least, most = _SIZED_BATCHES
    costs = []
    for size in (least // 2, 3 * least // 2):
        spent = recipe.meter.stopwatch()
        loss_and_gradients(recipe, values, draw_batch(pools, size, rng), recipe.window.num_iter)
        costs.append(spent())
    each = max(costs[1] - costs[0], costs[1] / 100) / least
    fixed = max(costs[0] - each * least / 2, 0)
    size = recipe.settings.batch_size or int(np.clip(seconds / _SIZED_STEPS / each, least, most))
    return recipe.settings.steps or math.ceil(seconds / (fixed + size * each)), size


def loss_and_gradients(recipe: Recipe, values: Values, batch: Pool, num_iter: int) -> tuple[float, Values]:
    """The batch's mean loss, and the gradients of the parameters. A steady decoder runs only `num_iter` iterations."""
    windows, parameters = recipe.stepped, recipe.parameters
    algorithm = windows.bare(recipe.algorithm(values))
    if recipe.is_steady:
        # A window that stops when its checks hold has small LLRs, and the loss would take it for a near miss.
        algorithm = shortened(algorithm, num_iter, early_stop=False)
    if recipe.breakwater:  # The backward pass has no genie.
        algorithm = algorithm.replace(detector="parity")
    plan = new_plan(recipe.code, algorithm, target_size=recipe.target_size)
    placed = windows.placed(batch)
    output = windows.run(plan, batch.llr, **placed)
    recipe.meter.charge_plan(parameters.entries)
    recipe.meter.charge_decoding(_GRADIENT_WORK * int(output.counts.edge_updates.sum()), 4 * batch.llr.size, batch.size)

    loss, upstream = _target_loss(recipe, batch, output.llr)
    backward = partial(windows.table_gradients, plan, batch.llr, upstream, breakwater=recipe.breakwater)
    if recipe.is_steady:
        found = backward(limit=_TIGHT_LIMIT if recipe.is_block else None, **placed)
        by_table = {name: np.zeros(index.shape) for name, index in parameters.indices.items()}
        for name, table in by_table.items():
            table[:num_iter] = found[name]
        gradients = parameters.gradients(by_table)
    else:
        gradients = clipped_sum(parameters.gradients(backward(limit=_TIGHT_LIMIT, by_frame=True, **placed)))
    if recipe.penalty:  # λ Σ (1 − γ)
        loss += recipe.penalty * float((1 - values["damping"]).sum())
        gradients["damping"] -= recipe.penalty
    return loss, gradients


def _target_loss(recipe: Recipe, batch: Pool, output: Llrs) -> tuple[float, Llrs]:
    """The loss on each piece's targets, and its gradient in the shape of the output."""
    windows, temperature = recipe.stepped, recipe.settings.temperature
    if recipe.is_block:  # On a 5G code the block-error loss is so noisy that it adds errors.
        return cross_entropy(output, temperature)
    by_position = output.reshape(batch.size, -1, windows.position_bits)
    targets = batch.chosen[:, None] + np.arange(recipe.target_size)  # [piece, target]: positions of the chain
    where = np.arange(batch.size)[:, None], targets - batch.starts[:, None] + windows.lead
    counted = np.repeat(targets < windows.length, windows.position_bits, axis=1)
    # Where errors are rare, far more windows nearly fail than just fail, and they would draw training towards
    # large LLRs. After an error it is the other way round, and a shift would draw it towards small ones.
    shift = 0.0 if recipe.breakwater else 1.0
    loss, gradient = block_error_loss(by_position[where].reshape(counted.shape), counted, temperature, shift)
    upstream = np.zeros_like(by_position)
    upstream[where] = gradient.reshape(*targets.shape, -1)
    return loss, upstream.reshape(output.shape)


def block_error_loss(llr: Llrs, counted: NDArray[np.bool_], temperature: float, shift: float = 0) -> tuple[float, Llrs]:
    """The mean loss of `[window, bit]` target LLRs of all-zero words, and its gradient.

    The paper's loss is 1 if the least correct LLR m is wrong and 0 otherwise, which has no gradient. This is
    sigmoid(−m / temperature − shift) of a soft minimum m, and tends to the paper's as the temperature falls.
    """
    softness = _SOFT_MINIMUM * temperature
    scaled = np.where(counted, llr / softness, -np.inf)
    worst = logsumexp(scaled, axis=1, keepdims=True)
    loss = expit(worst * _SOFT_MINIMUM - shift)
    shares = np.exp(scaled - worst)
    shares[shares < 1e-6] = 0  # Denormal gradients would slow the backward pass.
    return float(loss.mean()), (loss * (1 - loss) / (temperature * len(llr)) * shares).astype(np.float32)


def cross_entropy(llr: Llrs, temperature: float) -> tuple[float, Llrs]:
    """The mean over `[frame, bit]` LLRs of all-zero words of log(1 + Σ log(1 + exp(LLR / temperature))); its gradient.

    Every wrong bit has its say, and the outer logarithm keeps a frame with hundreds from outvoting one with few.
    """
    scaled = llr / np.float32(temperature)
    sums = np.logaddexp(0, scaled).sum(axis=1, keepdims=True)
    shares = expit(scaled) / (1 + sums)
    shares[shares < 1e-7] = 0
    return float(np.log1p(sums).mean()), shares / np.float32(temperature * len(llr))


def clipped_sum(by_piece: Values) -> Values:
    """The sum of `[piece, parameter]` gradients, each cut down to the median norm so that none outvotes the others."""
    norms = np.sqrt(sum(np.square(gradient).sum(axis=1) for gradient in by_piece.values()))
    usable = np.isfinite(norms) & (norms > 0)
    shares = np.minimum(1, np.median(norms[usable]) / norms[usable]) if usable.any() else np.zeros(0)
    return {name: (shares[:, None] * gradient[usable]).sum(axis=0) for name, gradient in by_piece.items()}


def pooled(recipe: Recipe, name: str, gradient: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each parameter's gradient, added to those of the parameters around it."""
    parameters, smoothing = recipe.parameters, recipe.settings.smoothing
    table = parameters.spread(name, gradient / parameters.counts[name])
    if not recipe.is_block:  # A check's edges, and the iterations and checks nearby.
        by_check = table.sum(axis=tuple(range(2, table.ndim)), keepdims=True)
        return parameters.means(name, gaussian_filter(by_check, smoothing, mode="constant", axes=(0, 1)))
    # The order of a whole code's checks means nothing: there it is the edges of one type, and the iterations nearby.
    table = gaussian_filter(table.sum(axis=tuple(range(3, table.ndim))), smoothing, mode="constant", axes=(0,))
    if table.shape[1] > 1:
        classes = edge_classes(parameters.traits, "edge_type", by_edge=table.ndim > 2).ravel()
        table = np.stack([np.bincount(classes, row.ravel())[classes] for row in table]).reshape(table.shape)
    return parameters.means(name, table)
