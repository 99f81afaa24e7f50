"""Reading what a user's function returns, whichever framework it comes from."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A user's functions run one at a time, also on the threads of a Dask worker: they may share buffers or a generator.
USER_CODE = threading.RLock()


def as_array(value: Any) -> NDArray[Any]:
    """An array, or a tensor of TensorFlow or PyTorch on any device, as an array."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.float() if "bfloat16" in str(value.dtype) else value
    array = np.asarray(value.numpy() if hasattr(value, "numpy") else value)
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def as_numbers(value: Any, source: str) -> NDArray[Any]:
    """`as_array`, for bits or LLRs that `source` returned."""
    try:
        array = as_array(value)
    except ValueError:
        array = np.array(None)  # Ragged.
    if array.dtype.kind not in "biuf" or not array.size or not array.ndim:
        raise TypeError(f"{source} returned {value!r:.60}: return an array or a tensor of real numbers, [frames, bits]")
    if np.isnan(array.min()):
        raise ValueError(f"{source} returned NaN: return a number for each bit, such as an LLR of 0 for an unknown one")
    return array


def are_bits(values: NDArray[Any]) -> bool:
    """Whether there is nothing but zeros and ones."""
    return bool(((values == 0) | (values == 1)).all())


def as_llr(values: NDArray[Any]) -> NDArray[Any]:
    """LLRs as they are, and decided bits as LLRs of ±1."""
    return np.where(values, np.float32(1), np.float32(-1)) if are_bits(values) else values


def function_name(function: Any) -> str:
    """What to call a function, a partial one or an object in a table."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")
