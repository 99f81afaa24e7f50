"""The shortest cycle of a graph, by breadth-first search."""

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.kernels.compiling import kernel

Indices = NDArray[np.int64]


@kernel()
def shortest_cycle(starts: Indices, neighbours: Indices, roots: Indices) -> int:
    """The girth of a bipartite graph in CSR form, or 0 without cycles. Some shortest cycle must pass one of `roots`."""
    count = len(starts) - 1
    seen_from = np.empty(count, np.int64)
    depth, parent, queue = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for node in range(count):
        seen_from[node] = -1
    best = count + 2
    for root in roots:
        seen_from[root], depth[root], parent[root], queue[0] = root, 0, -1, root
        head, tail = 0, 1
        while head < tail and 2 * depth[queue[head]] + 2 < best:
            node = queue[head]
            head += 1
            for entry in range(starts[node], starts[node + 1]):
                other = neighbours[entry]
                if seen_from[other] != root:
                    seen_from[other], depth[other], parent[other], queue[tail] = root, depth[node] + 1, node, other
                    tail += 1
                elif other != parent[node]:
                    best = 2 * depth[node] + 2
        if best == 4:
            break
    return best if best <= count else 0
