"""Moves a window along the chain. The graph holds one stage, so its size does not depend on the chain's length."""

import numpy as np
from keras import ops

from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.stopping import ParityStop
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.layers.bridges import bridge
from sionna_scldpc.layers.ops.arithmetic import Arithmetic
from sionna_scldpc.layers.ops.edges import edges
from sionna_scldpc.layers.ops.stage import Stage
from sionna_scldpc.layers.task import Tensor, Tensors


def decode(
    code: Code, algorithm: BeliefPropagation | Window, arithmetic: Arithmetic, channel: Tensor, tables: Tensors
) -> Tensor:
    """The totals, `[n, frame]`, for channel values of that shape, both in the format of `arithmetic`.

    `tables` stand in for the algorithm's own. They are `[iteration, layer, set, slot, copy]`, where all axes but the
    second may be shared. With two sets, a scalar "adaptive" of 1 lets a failed parity check switch to the second.
    """
    chain, width = code.chain, code.chain.variables * code.z
    window = algorithm if isinstance(algorithm, Window) else _whole_chain(code, algorithm)
    behind = chain.memory * width  # Variables before the front.
    channel = ops.pad(channel, [(behind, (window.size - 1) * width if window is algorithm else behind), (0, 0)])

    tables = dict(tables)
    adaptive = tables.pop("adaptive", None)
    iterations = ops.arange(max(window.num_iter, 1), dtype="int32")
    tables = {name: ops.take(t, ops.minimum(iterations, t.shape[0] - 1), axis=0) for name, t in tables.items()}
    graph = edges(code, tables["weights"].shape[3] > 1)
    calm = ops.zeros_like(channel[0])

    def no_messages(positions: int) -> Tensor:
        return ops.zeros((positions * chain.checks, *graph.columns.shape[2:], 1), arithmetic.dtype) + calm

    if window is not algorithm:
        state = Stage(code, window, arithmetic, graph, 0).iterate(
            channel, channel, no_messages(window.size), tables, calm
        )
        return state["totals"][behind : behind + code.n]

    forgets = window.messages == "reset" and window.decided == "decision"

    def step(front: Tensor, state: Tensors, entering: Tensors, tables: Tensors) -> tuple[Tensors, Tensor]:
        stage = Stage(code, window, arithmetic, graph, front)
        base, totals = (ops.concatenate([state[name], entering["channel"]]) for name in ("base", "totals"))
        messages = no_messages(window.size) if forgets else ops.concatenate([state["messages"], no_messages(1)])
        if window.decided == "decision":  # Their messages are part of the base by now.
            messages = ops.where(stage.decided, 0.0, messages)
        if window.messages == "reset":
            messages = ops.where(stage.decided, messages, 0.0)
            totals = ops.concatenate([totals[:behind], base[behind:]])

        result = stage.iterate(base, totals, messages, tables, state.get("alarm", calm))
        totals, messages, target = result["totals"], result["messages"], result["totals"][behind : behind + width]
        if window.decided == "decision":
            base = ops.concatenate([totals[: behind + width], base[behind + width :]])
        else:
            base = stage.totals(base, messages[: chain.checks])
        shifted = {"base": base[width:], "totals": totals[width:]}
        if not forgets:
            shifted["messages"] = messages[chain.checks :]
        if adaptive is not None:
            decisions = ops.stop_gradient(ops.concatenate([state["decisions"], target]))
            shifted |= {"decisions": decisions[width:], "alarm": adaptive * stage.unsatisfied(decisions, 1)}
        return shifted, target

    carried = behind + (window.size - 1) * width
    state = {"base": channel[:carried], "totals": channel[:carried]}
    if not forgets:
        state["messages"] = no_messages(window.size - 1)
    if warm_up := window.warm_up_window:
        shape = (warm_up.num_iter, warm_up.size * chain.checks, 1, 1, 1)
        plain = {"weights": window.rule.scale} | ({"offsets": window.rule.offset} if window.rule.offset else {})
        plain = {name: ops.convert_to_tensor(np.full(shape, value), arithmetic.dtype) for name, value in plain.items()}
        stage = Stage(code, warm_up, arithmetic, graph, 0)
        warmed = stage.iterate(state["base"], state["totals"], state["messages"], plain, calm)
        state |= {name: warmed[name] for name in ("totals", "messages")}
    if adaptive is not None:
        state |= {"decisions": ops.zeros_like(channel[:behind]), "alarm": calm}
    frames = ops.shape(channel)[1]
    entering = {"channel": ops.reshape(channel[carried:], (chain.length, width, frames))}
    return ops.reshape(bridge.scan(step, state, entering, tables)[1], (code.n, frames))


def _whole_chain(code: Code, algorithm: BeliefPropagation) -> Window:
    size = code.chain.length + code.chain.memory
    stop = ParityStop(positions=size) if algorithm.early_stop else False
    return Window(
        size=size, num_iter=algorithm.num_iter, rule=algorithm.rule, schedule=algorithm.schedule, early_stop=stop
    )
