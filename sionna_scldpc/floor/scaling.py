"""A finite-length scaling law for window decoding, fitted to short runs on endless streams.

While a wave travels, its margin is an Ornstein-Uhlenbeck process, and the wave is lost when that first reaches 0
(Sokolovskii, Graell i Amat and Brännström, arXiv 2203.08880). With a mean margin of a standard deviations, a position
starts an error event with the probability

    h = θ / (√(2π) ∫₀ᵃ Φ(t) exp(t² / 2) dt),        a = √z (α + β x) + δ.

x is Es/N0 in dB, or minus the erasure probability. The paper computes the constants for belief propagation on the
erasure channel. Here they are fitted, so they also take in the window, the rule and the limit on iterations. The shift
δ and the pace θ have wide priors, since a few points cannot fix them: that is what widens a far prediction's interval.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, softmax, xlogy

from sionna_scldpc._arguments import instance_of, integer, one_of, real
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.channels.points import UNIT_NAMES
from sionna_scldpc.floor.results import FloorResults
from sionna_scldpc.results.streams import StreamPoint, StreamResults
from sionna_scldpc.runs.intervals import Estimate, checked_confidence

Reals = NDArray[np.float64]

_STEP = 0.005
_MARGINS = np.arange(_STEP, 60, _STEP)
_MIDDLES = _MARGINS - _STEP / 2
_LOG_TIMES = np.logaddexp.accumulate(log_ndtr(_MIDDLES) + _MIDDLES**2 / 2) + math.log(_STEP * math.sqrt(2 * math.pi))
_PACE, _PACE_SPREAD, _SHIFT_SPREAD = 5.0, 2.0, 0.5  # The priors: θ W, and the deviations of ln θ and of δ.
_DRAWS, _FEWEST_EVENTS = 4000, 5


class ScalingLaw:
    """Predicts a stream's error rates where they cannot be simulated, and at other sizes. It is a model, not a count.

    Args:
        results: From `simulate(terminated=False)`: one decoder, at three or more points with events. A list may hold
            runs on liftings of several sizes of one ensemble. Predictions are in the unit and at the rate of the last.
        floor: From `estimate_floor`, for that decoder on the last lifting, at any length. It is added to each
            prediction. Outside its points the nearest one stands.

    Attributes:
        threshold: Where the fitted wave stalls at an infinite size.
        misfit: The deviance of the counts for each degree of freedom. About 1 is a good fit; more widens the intervals.
    """

    def __init__(self, results: StreamResults | Iterable[StreamResults], floor: FloorResults | None = None) -> None:
        self._points = points = _checked_points(results)
        self._task = points[-1].task
        self._floor = None if floor is None else _checked_floor(floor, self._task.algorithm)
        terms = np.array([_terms(_quality(point.task, point.value), point.task.z) for point in points])
        events, exposure = np.array([(point.counts.events, point.exposure) for point in points], float).T

        deviates = np.linspace(-3, 3, 61)
        log_paces = math.log(_PACE / self._task.window) + _PACE_SPREAD * deviates
        fits = [_fit(terms, events, exposure * math.exp(log_pace)) for log_pace in log_paces]
        means, covariances, deviances = map(np.array, zip(*fits, strict=True))
        self.misfit = float(deviances.min() / max(len(points) - 3, 1))
        spread = max(self.misfit, 1)
        shares = softmax((np.linalg.slogdet(covariances)[1] - deviances / spread - deviates**2) / 2)
        rng = np.random.default_rng(0)
        chosen = rng.choice(len(fits), _DRAWS, p=shares)
        scatter = np.linalg.cholesky(spread * covariances)[chosen] @ rng.normal(size=(_DRAWS, 3, 1))
        self._constants, self._log_paces = means[chosen] + scatter[..., 0], log_paces[chosen]
        if np.quantile(self._constants[:, 1], 0.025) <= 0:
            raise ValueError("the rate of events does not clearly fall from point to point: spread them further apart")
        self.threshold = _quantiles(self._value(-self._constants[:, 0] / self._constants[:, 1]), 0.95)

    def predict(
        self,
        value: float,
        metric: str = "events",
        *,
        z: int | None = None,
        length: int | None = None,
        confidence: float = 0.95,
    ) -> Estimate:
        """The predicted rate at a point of the channel.

        Args:
            value: The point, in the unit of the results.
            metric: "events" for each sent bit, "ber", or the "fer" of a terminated chain.
            z: The lifting size, with the same window in positions; by default the one that was simulated.
            length: For "fer", the positions of that chain.
            confidence: Of the interval. It covers the counts and the constants, and not a failure of the model.
        """
        task, metric = self._task, one_of("metric", metric, ("events", "ber", "fer"))
        if (metric == "fer") != (length is not None):
            raise ValueError(f"metric={metric!r} with length={length}: give a length for 'fer', and only for that")
        z = task.z if z is None else integer("z", z)
        quality = _quality(task, real("value", value))
        log_times = np.interp(self._constants @ _terms(quality, z), _MARGINS, _LOG_TIMES)
        hazard = _quantiles(np.exp(np.minimum(self._log_paces - log_times, 0)), checked_confidence(confidence))
        events = np.array(hazard) / (task.sent_bits * z / task.z)
        if metric == "ber":
            return Estimate(*np.minimum(events * self._damage(z) + self._floor_at(quality, "ber", z, confidence), 0.5))
        events += self._floor_at(quality, "fer", z, confidence)
        if length is None:
            return Estimate(*events)
        # Once the termination is half way into the window, its wave comes to meet the first one.
        exposed = max(integer("length", length) - task.window / 2, 1) * task.sent_bits * z / task.z
        return Estimate(*-np.expm1(-events * exposed))

    @forwards_to(predict)
    def crossing(self, target: float, metric: str = "events", **options: Any) -> Estimate:
        """The point at which the predicted rate falls to `target`. The keywords are those of `predict`."""
        target, found = real("target", target, 1e-100, 1), []
        start = _quality(self._task, self.threshold.value)
        for limit in range(3):
            bad, good = start - 1, start + 10
            if self.predict(self._value(good), metric, **options)[limit] > target and not limit:
                raise ValueError(f"the floor stays above target={target:g}: estimate it at a higher Eb/N0 too")
            while good - bad > 1e-6:
                middle = (bad + good) / 2
                above = self.predict(self._value(middle), metric, **options)[limit] > target
                bad, good = (middle, good) if above else (bad, middle)
            found.append(float(self._value(math.inf if good == start + 10 else good)))
        return Estimate(found[0], *sorted(found[1:]))

    def __repr__(self) -> str:
        events, unit = sum(point.counts.events for point in self._points), UNIT_NAMES[self._task.unit]
        floor = "with an estimated floor" if self._floor else "without a floor"
        return (
            f"A prediction, {floor}, from {events:,} events at {len(self._points)} points: "
            f"threshold at {unit} = {self.threshold:.4g}, misfit {self.misfit:.2g}"
        )

    def _value(self, quality: Any) -> Any:
        """The inverse of `_quality`."""
        return -quality if self._task.unit == "probability" else quality - _quality(self._task, 0.0)

    def _damage(self, z: int) -> float:
        """The BER for each event a bit. It is the mean of all points: events shorten as they get rarer."""
        if any(point.counts.lost and not point.task.doped for point in self._points):
            raise ValueError("some of these streams stay lost, so they have no steady BER: dope them with doped_stream")
        wrong = sum(point.counts.bit_errors / point.task.z for point in self._points) * z
        return wrong / sum(point.counts.events for point in self._points) * self._task.sent_bits / self._task.code_bits

    def _floor_at(self, quality: float, metric: str, z: int, confidence: float) -> Reals:
        """The floor's BER, or for "fer" its events a sent bit, with the limits of the interval."""
        if self._floor is None:
            return np.zeros(3)
        if z != self._task.z:
            raise ValueError(f"a floor belongs to one lifting, and z={z} is another: fit the law without floor=")
        rates = np.array([point.estimate(metric, confidence=confidence) for point in self._floor])
        rates /= self._floor[0].experiment.frame_sent_bits if metric == "fer" else 1
        qualities = [_quality(point, point.value) for point in self._floor]
        return np.exp([np.interp(quality, qualities, np.log(np.maximum(limit, 1e-300))) for limit in rates.T])


def _quality(source: Any, value: float) -> float:
    """The x of a point, in the `unit` and at the `rate` of a source."""
    if source.unit == "probability":
        return -value
    return value + (10 * math.log10(source.rate) if source.unit == "ebno_db" else 0)


def _terms(quality: float, z: int) -> Reals:
    """What α, β and δ are multiplied by."""
    return np.array([math.sqrt(z), math.sqrt(z) * quality, 1])


def _fit(terms: Reals, events: Reals, paced: Reals) -> tuple[Reals, Reals, float]:
    """Poisson regression for one θ, by Fisher scoring: (α, β, δ), their covariance, and the deviance."""
    margins = np.interp(np.log(paced / (events + 0.5)), _LOG_TIMES, _MARGINS)
    prior = np.diag([0, 0, _SHIFT_SPREAD**-2])
    for _ in range(30):
        expected = paced * np.exp(-np.interp(margins, _MARGINS, _LOG_TIMES)) + 1e-9
        slopes = np.interp(margins, _MARGINS, np.gradient(_LOG_TIMES, _STEP))
        weighted = terms.T * expected * slopes**2
        covariance = np.linalg.inv(weighted @ terms + prior)
        constants = covariance @ weighted @ (margins - np.minimum(events / expected - 1, 3) / slopes)
        margins = np.maximum(terms @ constants, _STEP)
    deviance = 2 * (xlogy(events, events / expected) - events + expected).sum() + constants @ prior @ constants
    return constants, covariance, float(deviance)


def _quantiles(draws: Reals, confidence: float) -> Estimate:
    return Estimate(*np.quantile(draws, [0.5, (1 - confidence) / 2, (1 + confidence) / 2]).tolist())


def _checked_points(results: Any) -> list[StreamPoint]:
    runs = list(results) if isinstance(results, list | tuple) else [results]
    if not all(isinstance(run, StreamResults) for run in runs):
        raise TypeError("results are not those of streams: pass what simulate(..., terminated=False) returns")
    points = [point for run in runs for point in run]
    if len({(point.task.algorithm, point.task.channel) for point in points}) > 1:
        raise ValueError("results hold several decoders or channels: select one, as in results[label]")
    if len({point.value for point in points if point.counts.events >= _FEWEST_EVENTS}) < 3:
        raise ValueError(f"a fit needs three points with {_FEWEST_EVENTS} events or more: add some on a worse channel")
    return points


def _checked_floor(floor: FloorResults, algorithm: str) -> FloorResults:
    instance_of("floor", floor, FloorResults)
    if len(floor.labels) != 1 or floor[0].experiment.algorithm != algorithm:
        raise ValueError("floor is not one curve of the decoder that was simulated: select it, as in floor[label]")
    if empty := [point.value for point in floor if not point.fer.value]:
        raise ValueError(f"floor has no estimate at {empty[0]:g} dB: give estimate_floor more time, or leave it out")
    return floor
