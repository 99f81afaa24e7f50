"""Training without gradients: an evolution strategy (CMA-ES) over a few smooth profiles of the tables.

All candidates of a generation decode the same hard pieces. The cost of a piece is near 1 if it fails, and otherwise
grows with the iterations that it took, which tells candidates apart long before their errors do. A breakwater's
pieces have failed already, and cost the blocks and bits of their bursts.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from cmaes import CMA
from numpy.typing import NDArray

from sionna_scldpc.algorithms.sharing import Parameters, Values
from sionna_scldpc.engine import Output, new_plan
from sionna_scldpc.kernels.threads import for_ranges
from sionna_scldpc.training.frames import Llrs
from sionna_scldpc.training.recipe import Recipe
from sionna_scldpc.training.windows import Pool, draw_batch

_POPULATION = 14
_SIZED_GENERATIONS = 35
_SIZED_BATCHES = (16, 2000)
_FLAT_GENERATIONS = 10
_SLOW_COST = 0.3  # of a piece that takes a third of the iterations allowed, or more
_BURST_COST = 0.2  # the part of a failure's cost that grows with the wrong bits
_WORK_COST = 2.0  # for each factor of e in updates beyond the limit
_WORK_MARGIN = 0.02
_DRIFT_COST = 2e-4  # for each squared unit step, so that directions without effect do not wander
_DECIMALS = 4

# What a unit step does to a table; each changes the error rate by about as much. A message is w · (m − offset), so
# a larger offset comes with the weight that leaves a usual message as it was.
_STEPS = {
    "weights": {"weights": 0.04},
    "offsets": {"offsets": 0.1, "weights": 0.05},
    "damping": {"damping": 0.08},
    "decision_weights": {"decision_weights": 0.4},
    "channel_weight": {"channel_weight": 0.2},
}
_OWN_STEP = 0.06  # of a rule's own table, as a share of its values at the start
_SHAPED_STEP = 0.6  # of a profile, over that of a constant


def search(
    recipe: Recipe,
    values: Values,
    pools: Sequence[Pool],
    rng: np.random.Generator,
    seconds: float,
    *,
    spread: float,
    easy_ebno_db: float | None = None,
    flat: bool = False,
) -> tuple[Values, float]:
    """Search around `values`, with steps of about `spread` units. Return the result, and the mean cost on the way.

    Args:
        easy_ebno_db: An SNR with few errors, at which the result should need no more updates than the recipe's start.
        flat: Whether to move each table only as a whole.
    """
    moves, bounds = _directions(recipe, [] if flat else _profiles(recipe)), recipe.parameters.bounds
    dimensions = len(next(iter(moves.values())))
    strategy = CMA(np.zeros(dimensions), spread, seed=int(rng.integers(2**31)), population_size=_POPULATION)

    def moved(point: NDArray[np.float64]) -> Values:
        sums = {name: values[name] + (point[:, None] * moves[name]).sum(axis=0) for name in values}
        return {name: np.clip(vector.round(_DECIMALS), *bounds[name]) for name, vector in sums.items()}

    generations = min(recipe.settings.steps or 10**9, _FLAT_GENERATIONS) if flat else recipe.settings.steps
    size = _batch_size(recipe, values, pools, rng, seconds / (_FLAT_GENERATIONS if flat else _SIZED_GENERATIONS))
    spent = recipe.meter.stopwatch()
    means: list[NDArray[np.float64]] = []
    losses = []
    while len(means) < generations if generations else spent() < seconds:
        points = np.array([strategy.ask() for _ in range(_POPULATION)])
        easy = None
        if easy_ebno_db is not None:
            numbers = range(-(-size // 6))
            easy = recipe.searched.draw(easy_ebno_db, int(rng.integers(2**62)), numbers, stages=_easy_stages(recipe))
        costs = candidate_costs(recipe, [moved(point) for point in points], draw_batch(pools, size, rng), easy)
        strategy.tell(list(zip(points, costs + _DRIFT_COST * np.square(points).sum(axis=1), strict=True)))
        means.append(strategy.mean.copy())
        losses.append(np.median(costs))
    # The mean jitters with each generation's batch, so its average is the better estimate.
    return moved(np.mean(means[-2:] if flat else means[len(means) // 2 :], axis=0)), float(np.mean(losses))


def _batch_size(recipe: Recipe, values: Values, pools: Sequence[Pool], rng: np.random.Generator, seconds: float) -> int:
    """The pieces for each candidate: a third of those for a gradient, or as many as fill a generation's `seconds`."""
    if recipe.settings.batch_size is not None:
        return -(-recipe.settings.batch_size // 3)
    least, most = _SIZED_BATCHES
    spent = recipe.meter.stopwatch()
    candidate_costs(recipe, [values], draw_batch(pools, 4 * least, rng))
    return int(np.clip(seconds / _POPULATION / spent() * 4 * least, least, most))


def _easy_stages(recipe: Recipe) -> int:
    """The first three window lengths of a frame show its work."""
    return min(recipe.searched.frame_stages, 3 * recipe.window.size)


def candidate_costs(
    recipe: Recipe, candidates: Sequence[Values], batch: Pool, easy: Llrs | None = None
) -> NDArray[np.float64]:
    """Each candidate's cost on the batch, and that of any work beyond the start's on the `easy` frames."""
    windows, code = recipe.searched, recipe.code
    stages = None if windows.kind.whole else _easy_stages(recipe)
    costs, edge_updates = np.zeros(len(candidates)), np.zeros(len(candidates), np.int64)
    if easy is not None:
        allowed = windows.run(new_plan(code, windows.bare(recipe.start)), easy, stages=stages).counts.check_updates

    def evaluate(start: int, stop: int) -> None:
        for index in range(start, stop):
            plan = new_plan(code, windows.bare(recipe.algorithm(candidates[index])), target_size=recipe.target_size)
            output = windows.run(plan, batch.llr, threads=1, **windows.placed(batch))
            costs[index] = _cost(recipe, batch, output)
            edge_updates[index] = output.counts.edge_updates.sum()
            if easy is not None:
                counts = windows.run(plan, easy, stages=stages, threads=1).counts
                # Logarithms keep a frame that fails by chance from hiding the work on all others.
                excess = np.log(counts.check_updates / allowed).mean() + _WORK_MARGIN
                costs[index] += _WORK_COST * max(excess, 0)
                edge_updates[index] += counts.edge_updates.sum()

    for_ranges(evaluate, len(candidates))
    for updates in edge_updates:
        recipe.meter.charge_plan(recipe.parameters.entries)
        recipe.meter.charge_decoding(int(updates), batch.llr.size + (0 if easy is None else easy.size), batch.size)
    return costs


def _cost(recipe: Recipe, batch: Pool, output: Output) -> float:
    windows, stages = recipe.searched, recipe.searched.stages
    decided = np.arange(stages + recipe.target_size - 1)
    bits = output.bits.reshape(batch.size, -1, windows.position_bits)[:, windows.lead : windows.lead + len(decided)]
    by_block = np.count_nonzero(bits, axis=2) * (batch.starts[:, None] + decided < windows.length)
    if windows.kind.bursts:
        return float(np.log1p([np.count_nonzero(by_block), by_block.sum()]).mean())
    wrong = by_block.sum(axis=1)
    burst = np.log1p(wrong) / np.log1p(len(decided) * windows.position_bits)
    slowness = np.zeros(batch.size)
    if recipe.window.stop is not None:
        if recipe.code.ring is not None and not recipe.is_block:
            stages = recipe.code.ring.length
        used = output.counts.iterations / (stages * recipe.window.num_iter)
        slowness = used if stages == 1 else np.minimum(3 * used, 1)
    return float(np.where(wrong > 0, 1 + _BURST_COST * (burst - 0.5), _SLOW_COST * slowness).mean())


def _directions(recipe: Recipe, shaped: Sequence[NDArray[Any]]) -> Values:
    """`[direction, parameter]` by table: each table as a whole, and times each profile that its sharing can follow."""
    parameters = recipe.parameters
    flat, shaped = [np.ones((1, 1, 1))], [_SHAPED_STEP * each for each in shaped]
    rows: list[Values] = []
    for steps, is_shaped in _steps(recipe):
        name = next(iter(steps))
        kept: list[NDArray[np.float64]] = []
        for profile in flat + shaped * is_shaped:
            if profile.shape[2] > 1 and parameters.indices[name].ndim < 3:
                continue
            if _is_new(vector := _as_parameters(parameters, name, profile), kept):
                kept.append(vector)
                rows.append({to: step * _as_parameters(parameters, to, profile) for to, step in steps.items()})
    return {name: np.stack([row.get(name, np.zeros(size)) for row in rows]) for name, size in parameters.sizes.items()}


def _steps(recipe: Recipe) -> Iterator[tuple[dict[str, float], bool]]:
    """Each unit step, by table, and whether it also follows the profiles. A rule's tuples follow them as a whole."""
    rule, start = recipe.window.rule, recipe.parameters.values(recipe.start)
    least = rule.fixed_point.step / 2 if rule.fixed_point else 0.0  # Integers do not feel less.
    by_field: dict[str, dict[str, float]] = {}
    for name in recipe.moved:
        if name in rule.parameters:
            step = _OWN_STEP * (float(np.abs(start[name]).mean()) or 1)
            by_field.setdefault(rule.parameters[name].field, {})[name] = step
        elif name == "channel_weight" and rule.parameters:  # There it works against them, as a weight does.
            yield {name: _OWN_STEP}, False
        else:
            yield {to: step for to, step in _STEPS[name].items() if to in recipe.moved}, name != "decision_weights"
    for steps in by_field.values():
        yield steps, True
        if len(steps) > 1:
            yield from (({name: max(step, least)}, False) for name, step in steps.items())


def _profiles(recipe: Recipe) -> list[NDArray[Any]]:
    """Functions of `[iteration, check, slot]` whose values are about ±1."""
    traits, window = recipe.parameters.traits, recipe.window
    present = traits.variable_degree > 0

    def standard(trait: NDArray[np.generic]) -> NDArray[np.float64]:
        values = np.broadcast_to(trait, present.shape)[present].astype(float)
        return np.clip((trait.astype(float) - values.mean()) / max(values.std(), 1e-6), -3, 3)[None].round(6)

    # Most stages that stop early do so within a few iterations, and those matter most.
    lateness = np.log(np.arange(1, window.num_iter + 1))[:, None, None]
    lateness = (lateness - min(lateness.mean(), np.log(4))) / 1.2
    nodes = [standard(np.log(degree.clip(1))) for degree in (traits.check_degree, traits.variable_degree)]
    nodes.append(standard(traits.punctured))
    profiles = [lateness, *nodes, standard(traits.leaf_neighbours), standard(traits.punctured_neighbours)]
    if recipe.is_block:  # A frame costs little, which pays for more directions.
        first = np.arange(len(lateness))[:, None, None] == 0
        order = standard(np.arange(len(present))[:, None])
        return [*profiles, 2.0 * first, order, *(lateness * each for each in nodes)]
    rear = traits.position == window.size - 1
    front = traits.position < (recipe.code.ring or recipe.code.chain).memory  # These checks touch decided variables.
    return [*profiles, standard(traits.position), 2.0 * rear[None], 1.5 * front[None], standard(traits.lag)]


def _as_parameters(parameters: Parameters, name: str, profile: NDArray[np.float64]) -> NDArray[np.float64]:
    """The mean of a profile over the entries of each parameter."""
    shape = parameters.indices[name].shape
    shared = tuple(axis for axis in range(3) if axis >= len(shape) or shape[axis] == 1)
    table = profile.mean(axis=shared, keepdims=True)
    return parameters.means(name, table if len(shape) > 2 else table[..., 0])


def _is_new(vector: NDArray[np.float64], others: list[NDArray[np.float64]]) -> bool:
    """Whether a good part of `vector` lies outside the span of the others."""
    if not others:
        return True
    span = np.stack(others, axis=1)
    rest = vector - span @ np.linalg.lstsq(span, vector, rcond=None)[0]
    return float(np.sqrt(np.mean(rest**2))) > 0.1
