"""Adam on a few small NumPy tables. Its state is plain data, so a resumed run equals an unbroken one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

Table = NDArray[np.float64]

_BOUNDS = {"weights": (0.0, 2.0), "offsets": (0.0, 4.0), "damping": (0.0, 1.0), "decision_weights": (0.0, 4.0)}
_FIRST_DECAY, _SECOND_DECAY = 0.9, 0.99
_SPIKE = 2.0
_OWN_SHARE = 0.2  # of a step, beside the step that a value takes with its neighbours


@dataclass
class Adam:
    """Tables by name. The moments are `[2, …]`: of each value's own gradient, and of the pooled one."""

    values: dict[str, Table]
    first: dict[str, Table]
    second: dict[str, Table]
    steps: int = 0
    usual_norm: float = 0.0

    @classmethod
    def start(cls, values: dict[str, Table]) -> "Adam":
        first, second = ({name: np.zeros((2, *table.shape)) for name, table in values.items()} for _ in range(2))
        return cls({name: np.array(table) for name, table in values.items()}, first, second)

    def step(self, gradients: dict[str, Table], rate: float, smoothing: float) -> None:
        """Move against the gradients, and stay within each table's bounds."""
        # A window that does not converge is chaotic, and now and then its gradient dwarfs all others.
        norm = float(np.sqrt(sum(np.square(gradient).sum() for gradient in gradients.values())))
        if not np.isfinite(norm) or norm == 0:
            return
        allowed = min(norm, _SPIKE * self.usual_norm) if self.steps else norm
        self.usual_norm = 0.9 * self.usual_norm + 0.1 * allowed if self.steps else norm
        self.steps += 1
        for name, gradient in gradients.items():
            gradient = np.stack([gradient, _pooled(gradient, smoothing)]) * (allowed / norm)
            self.first[name] += (1 - _FIRST_DECAY) * (gradient - self.first[name])
            self.second[name] += (1 - _SECOND_DECAY) * (gradient**2 - self.second[name])
            mean = self.first[name] / (1 - _FIRST_DECAY**self.steps)
            spread = np.sqrt(self.second[name] / (1 - _SECOND_DECAY**self.steps))
            own, together = mean / (spread + 1e-12)
            moved = self.values[name] - rate * (_OWN_SHARE * own + together if smoothing else own)
            self.values[name] = np.where(spread[0] > 0, np.clip(moved, *_BOUNDS[name]), self.values[name])

    def to_dict(self) -> dict[str, Any]:
        return {
            key: {name: table.tolist() for name, table in value.items()} if isinstance(value, dict) else value
            for key, value in vars(self).items()
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any], values: dict[str, Table]) -> "Adam":
        """The inverse of `to_dict`, for a run that started with `values`."""
        adam = cls.start(values)
        for key in ("values", "first", "second"):
            for name, table in getattr(adam, key).items():
                saved = np.array(data[key][name], float)
                if saved.shape != table.shape or not np.isfinite(saved).all():
                    raise ValueError(f"optimizer.{key}.{name} is not {table.shape} finite numbers")
                table[...] = saved
        adam.steps, adam.usual_norm = int(data["steps"]), float(data["usual_norm"])
        return adam


def _pooled(gradient: Table, smoothing: float) -> Table:
    """The gradient summed over a check's edges, and blurred over iterations and checks."""
    by_check = gradient.sum(axis=tuple(range(2, gradient.ndim)), keepdims=True)
    return np.broadcast_to(gaussian_filter(by_check, smoothing, mode="constant", axes=(0, 1)), gradient.shape)
