"""Confidence intervals for rates whose errors come one by one, or in bursts within independent frames."""

import math
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import betainc, betaincc, betaincinv, ndtri, stdtrit

from sionna_scldpc._arguments import real


class Estimate(NamedTuple):
    """A measured `value` with its confidence interval, from `low` to `high`. A rate without errors has `value` 0."""

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self:.3g}"

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]" if spec else str(self)


UNKNOWN = Estimate(math.nan, 0.0, 1.0)
_LEAST_LOG = -700.0


def checked_confidence(value: float) -> float:
    """The level of an interval."""
    return real("confidence", value, 0.5, 1 - 1e-12)


def beta_quantile(a: float, b: float, quantile: float) -> float:
    """The x below which the beta distribution has the mass `quantile`.

    SciPy's inverse is far off for some arguments, such as a = 1000 in release 1.17. So its answer is checked against
    the distribution function, and where it fails that function is solved for log x.
    """

    def excess(x: float) -> float:
        """The mass below x less `quantile`, as a share of the smaller tail."""
        if quantile <= 0.5:
            return float(betainc(a, b, x)) / quantile - 1
        return 1 - float(betaincc(a, b, x)) / (1 - quantile)

    guess = float(betaincinv(a, b, quantile))
    if abs(excess(guess)) < 1e-6:
        return guess
    if excess(math.exp(_LEAST_LOG)) >= 0:
        return 0.0
    return math.exp(brentq(lambda log: excess(math.exp(log)), _LEAST_LOG, 0, xtol=1e-16, maxiter=500))


def proportion(errors: float, trials: float, confidence: float) -> Estimate:
    """The Clopper-Pearson interval for independent trials.

    >>> print(proportion(0, 1000, 0.95))
    0 [0, 0.00368]
    """
    if not trials:
        return UNKNOWN
    tail = (1 - confidence) / 2
    low = beta_quantile(errors, trials - errors + 1, tail) if errors > 0 else 0.0
    high = beta_quantile(errors + 1, trials - errors, 1 - tail) if errors < trials else 1.0
    return Estimate(errors / trials, low, high)


def bursty(errors: int, squares: int, failed: int, frames: int, size: int, confidence: float) -> Estimate:
    """The rate of errors among the `size` items of each frame, from the sum and the sum of squares of frames' counts.

    Each limit is a quantile of the beta distribution with the mean and variance of the Bayesian bootstrap after one
    frame is added: a clean one for the lower limit, a bad one for the upper. With `size` 1 that is Clopper-Pearson.
    The bad frame stands for bursts not seen yet. It is wholly wrong while no frame has failed, and it approaches the
    size of the burst around a typical error as the `failed` frames grow in number.
    """
    if not frames or not size:
        return UNKNOWN
    total, square, tail = errors / size, squares / size**2, (1 - confidence) / 2
    bad = (square / total) ** (1 - 1 / math.sqrt(failed + 1)) if errors else 1.0

    def limit(total: float, square: float, quantile: float) -> float:
        mean = total / (frames + 1)
        variance = (square / (frames + 1) - mean**2) / (frames + 2)
        if not 0 < variance < mean * (1 - mean):
            return mean
        weight = mean * (1 - mean) / variance - 1
        return beta_quantile(mean * weight, (1 - mean) * weight, quantile)

    value = total / frames
    return Estimate(
        value, min(limit(total, square, tail), value), max(limit(total + bad, square + bad**2, 1 - tail), value)
    )


def ratio(hits: int, trials: int, squares: tuple[int, int, int], confidence: float) -> Estimate:
    """A proportion whose trials come in independent clusters; `squares` sums hits², hits·trials and trials² over them.

    It is Clopper-Pearson on the number of independent trials that would give the same variance, less an allowance
    for having estimated that variance from few clusters.
    """
    if not trials:
        return UNKNOWN
    value, clusters = hits / trials, trials**2 / squares[2]
    variance = (squares[0] - 2 * value * squares[1] + value**2 * squares[2]) / trials**2
    effective = clusters
    if 0 < hits < trials and clusters > 2 and variance > 0:
        quantile = (1 + confidence) / 2
        allowance = (ndtri(quantile) / stdtrit(clusters - 1, quantile)) ** 2 * (1 - 1 / clusters)
        effective = min(max(value * (1 - value) / variance * allowance, clusters), trials)
    return proportion(value * effective, effective, confidence)._replace(value=value)
