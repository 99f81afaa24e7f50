"""The 5G NR code of 3GPP TS 38.212, from the base graphs that Sionna ships."""

from __future__ import annotations

import importlib.util
from functools import cache
from pathlib import Path

import numpy as np

from sionna_scldpc._arguments import one_of, warn
from sionna_scldpc.codes._checks import whole_number
from sionna_scldpc.codes._matrix import from_circulants
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.files.base_graph import SET_OF_SIZE, base_graph_circulants
from sionna_scldpc.codes.files.text import Line, file_text, number_lines

_INFO_COLUMNS = {"bg1": 22, "bg2": 10}
_MOST_BITS = {"bg1": 8448, "bg2": 3840}
_MOST_SENT_PER_BIT = {"bg1": 3, "bg2": 5}
_CORE_CHECKS = 4  # These depend on each other, so they stay even where their parity bits are not sent.


def nr_code(k: int, n: int, *, bg: str | None = None) -> Code:
    """The 5G NR code, whose sent bits are those of Sionna's `LDPC5GEncoder(k, n)`.

    The information stands in the first k columns, of which 2z are punctured. Blocks of z filler bits, and blocks of
    parity bits that are never sent, are left out with their checks, so a decoder spends no work on them. It needs
    Sionna's files, and imports neither Sionna nor a framework.

    Args:
        k: Information bits, from 12 to 8448.
        n: Sent bits. The rate k / n is at most 0.95, and at least 1/3 with base graph 1 and 1/5 with base graph 2.
        bg: "bg1" or "bg2"; by default the standard's choice.

    >>> code = nr_code(1000, 2000)
    >>> code.k, code.num_sent, code.z
    (1000, 2000, 104)
    """
    k = whole_number("k", k, 12, _MOST_BITS["bg1"])
    n = whole_number("n", n)
    bg = standard_graph(k, n) if bg is None else one_of("bg", bg, _INFO_COLUMNS)
    _check_sizes(k, n, bg)
    z = lifting_size(k, bg)

    info_blocks = -(-k // z)
    sent_parity = n - (k - 2 * z)
    checks = max(-(-sent_parity // z), _CORE_CHECKS)
    kept = np.r_[:info_blocks, _INFO_COLUMNS[bg] + np.arange(checks)]
    circulants = base_graph_circulants(_graph_lines(bg), z)
    circulants = circulants[(circulants[:, 0] < checks) & np.isin(circulants[:, 1], kept)]
    circulants[:, 1] = np.searchsorted(kept, circulants[:, 1])
    code = Code(
        from_circulants(f"k={k} and n={n}", circulants, checks, len(kept), z),
        z=z,
        punctured=np.r_[: 2 * z, info_blocks * z + sent_parity : len(kept) * z],
        known=np.arange(k, info_blocks * z),
        info_positions=np.arange(k),
    )
    if not decodes_without_noise(code):
        warn(
            f"the 5G code with k={k}, n={n} and {bg} punctures so many bits that message passing fails even without "
            "noise: use link_code(k, n), or a larger n"
        )
    return code


def decodes_without_noise(code: Code) -> bool:
    """Whether message passing recovers the punctured information bits, each from a check that lacks no other bit."""
    missing = np.zeros(code.n, np.int64)
    missing[code.punctured] = 1
    while (solving := code.pcm @ missing == 1).any():
        missing[code.pcm[solving].indices] = 0
    return not missing[code._chosen_info].any()


def standard_graph(k: int, n: int) -> str:
    """Section 7.2.2, which would also segment a k that is too long for base graph 2."""
    short = k <= 292 or (k <= 3824 and k / n <= 0.67)
    return "bg2" if short or (4 * k <= n and k <= _MOST_BITS["bg2"]) else "bg1"


def _check_sizes(k: int, n: int, bg: str) -> None:
    if k > _MOST_BITS[bg]:
        raise ValueError(f"k={k} is too large for bg={bg!r}: use at most {_MOST_BITS[bg]}, or bg='bg1'")
    fewest, most = -(-20 * k // 19), k * _MOST_SENT_PER_BIT[bg]
    if n < fewest:
        raise ValueError(f"k={k} and n={n} give rate {k / n:.4g}, above 0.95: use n of {fewest} or more")
    if n > most:
        raise ValueError(
            f"k={k} and n={n} give rate {k / n:.4g}, and {bg} reaches 1/{_MOST_SENT_PER_BIT[bg]} without repeating "
            f"bits: use n of at most {most}"
        )


def lifting_size(k: int, bg: str) -> int:
    """Section 5.2.2: short blocks fill fewer columns of base graph 2."""
    columns = _INFO_COLUMNS[bg]
    if bg == "bg2":
        columns = next(count for above, count in ((640, 10), (560, 9), (192, 8), (0, 6)) if k > above)
    return min(z for z in SET_OF_SIZE if columns * z >= k)


@cache
def _graph_lines(bg: str) -> list[Line]:
    package = importlib.util.find_spec("sionna")
    for folder in (package and package.submodule_search_locations) or ():
        if (path := Path(folder, "phy", "fec", "ldpc", "codes", f"5G_{bg}.csv")).is_file():
            return number_lines(str(path), file_text(str(path), path.read_bytes()))
    raise ImportError(
        f"nr_code reads 5G_{bg}.csv from Sionna 1.2 or 2, and no installed Sionna has it: pip install sionna-no-rt"
    )
