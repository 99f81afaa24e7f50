"""Search the long graph of `link_code` for light codewords at every z, and print `family.link.REDRAWN`.

    python scripts/check_family.py [Z ...]

All z take about three CPU minutes. A codeword of any rate starts with a codeword of the four core checks. So the search
lists all of those up to weight 8, and encodes them at three rates. It takes a ring of two, which longer rings repeat.
"""

import argparse
import itertools

import numpy as np

from sionna_scldpc.analysis.searches import SetSearch
from sionna_scldpc.family.graphs import CORE, PUNCTURED, base_graph
from sionna_scldpc.family.link import FrameLayout

SIZES = range(69, 513)  # From 3,000 information bits in a ring of two.
CORE_WEIGHT = 8
PARITY_BLOCKS = (3, 9, 24)  # Sent, for rates 0.96, 0.76 and 0.5.
# The fewest sent bits of a codeword at those rates: for a code to stay, and for another to take its place.
TOLERATED, WANTED = (5, 10, 17), (8, 14, 24)


def ring(z, draw, parity_blocks):
    info = base_graph("long").info
    layout = FrameLayout(2 * info * z, 2 * (info - PUNCTURED + parity_blocks) * z, "long", z, 2, ring=2, draw=draw)
    return layout.code((0,))[0]


def lightest(z, draw):
    """At each rate, the fewest sent bits of a codeword that the search finds."""
    core = ring(z, draw, CORE)
    growth, _ = SetSearch(core, CORE_WEIGHT, 0, elementary=False).run(CORE_WEIGHT)
    examples, found = growth.examples[:, 0], growth.found[:, 0]
    words = [row[1 : weight + 1] for weight, count in enumerate(found) for row in examples[weight, :count]]
    if not words:
        return np.full(len(PARITY_BLOCKS), np.inf)
    bits = np.array([np.isin(core.info_positions, word) for word in words])
    codes = (ring(z, draw, blocks) for blocks in PARITY_BLOCKS)
    return np.array([code.encode(bits)[:, code.sent_positions].sum(axis=1).min() for code in codes])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("z", type=int, nargs="*", default=SIZES)
    redrawn = {}
    for z in parser.parse_args().z:
        if ((weights := lightest(z, 0)) < TOLERATED).any():
            redrawn[z] = next(draw for draw in itertools.count(1) if (lightest(z, draw) >= WANTED).all())
            print(f"z = {z}: weights {weights}, and with draw {redrawn[z]} {lightest(z, redrawn[z])}", flush=True)
    print(f"REDRAWN = {redrawn}")


if __name__ == "__main__":
    main()
