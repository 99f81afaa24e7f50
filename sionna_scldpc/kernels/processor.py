"""What the processor offers: the width of its vectors and the size of its caches."""

from functools import cache
from pathlib import Path

from numba.core import codegen, config

_CACHES = Path("/sys/devices/system/cpu/cpu0/cache")
_USUAL_CACHE_BYTES = {2: 1 << 20, 3: 1 << 24}


@cache
def has_feature(name: str) -> bool:
    """Whether Numba may use an instruction set, such as "avx2"."""
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return f"+{name}" in features.split(",")


def vector_bytes() -> int:
    """64 with AVX-512, and otherwise 32. Wider vectors would not fit the registers."""
    return 64 if has_feature("avx512bw") else 32


@cache
def cache_bytes(level: int) -> int:
    """The size of the level-2 or level-3 cache, or a usual one where the system does not tell."""
    try:
        for folder in _CACHES.glob("index*"):
            if int((folder / "level").read_text()) == level:
                return int((folder / "size").read_text().strip().removesuffix("K")) << 10
    except (OSError, ValueError):
        pass
    return _USUAL_CACHE_BYTES[level]
