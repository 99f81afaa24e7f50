"""The scaling law, against its own formula by quadrature and against Monte Carlo."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import sionna_scldpc as sc
from sionna_scldpc.results.streams import StreamCounts, StreamPoint, StreamTask

TASK = StreamTask("c", "a", "", 0, "probability", 0, 0.5, 0, 1000, 10, True, 500, 1000.0, 500.0, 1000.0)
WINDOW = sc.Window(size=8, num_iter=10, rule=sc.FixedPointMinSum(1.0), decided="active")


def hazard(probability, z):
    """With the published threshold, ν and θ of the (4, 8) chain, and a slope γ of 2."""
    margin = 2 * math.sqrt(2 * z / 0.406) * (0.4977 - probability)
    return 1.47 / math.sqrt(2 * math.pi) / quad(lambda t: ndtr(t) * math.exp(t * t / 2), 0, margin)[0]


def drawn(seed, probabilities=(0.47, 0.465, 0.46, 0.455), **changes):
    rng, points = np.random.default_rng(seed), []
    for probability in probabilities:
        streams = round(0.3 / hazard(probability, 500))
        events = rng.poisson(streams * 1000 * hazard(probability, 500))
        counts = StreamCounts(streams, lost=1, events=events, length=events, bit_errors=50 * events)
        points.append(StreamPoint("W", replace(TASK, value=probability, **changes), counts))
    return sc.StreamResults(points, False)


def test_the_intervals_hold_the_truth_far_below_the_points_and_at_another_size():
    laws = [sc.ScalingLaw(drawn(seed)) for seed in range(12)]
    assert hazard(0.43, 500) < 1e-5 * hazard(0.455, 500)
    for probability, z in ((0.43, 500), (0.465, 1000)):
        predictions = [law.predict(probability, z=z) for law in laws]
        assert sum(each.low < hazard(probability, z) / (2 * z) < each.high for each in predictions) >= 10
        assert all(each.high < 1e5 * each.low for each in predictions)
    assert sum(law.threshold.low < 0.4977 < law.threshold.high for law in laws) >= 10


def test_rates_and_crossings_agree():
    law = sc.ScalingLaw(drawn(0))
    events, crossing = law.predict(0.44), law.crossing(1e-12)
    assert law.predict(0.44, "ber").value == pytest.approx(50 * events.value)
    assert law.predict(0.44, "fer", length=105).value == pytest.approx(1e5 * events.value, rel=1e-3)
    assert law.predict(crossing.value).value == pytest.approx(1e-12, rel=0.01)
    assert law.predict(crossing.low).high == pytest.approx(1e-12, rel=0.01)
    assert "prediction" in str(law)


def test_it_predicts_the_frames_of_a_larger_terminated_chain():
    ensemble, options = sc.Ensemble.regular(4, 8), {"channel": "bec", "max_errors": 150}
    short = {"terminated": False, "stream_length": 40, **options}
    sizes = {64: [0.41, 0.42, 0.43], 128: [0.43, 0.44, 0.45]}
    law = sc.ScalingLaw(
        [sc.simulate(ensemble.lift(z=z, length=9), WINDOW, probability=sizes[z], **short) for z in sizes]
    )
    counted = sc.simulate(ensemble.lift(z=256, length=60), WINDOW, probability=0.445, **options | {"max_errors": 40})
    assert 0.4 < law.predict(0.445, "fer", z=256, length=60).value / counted[0].fer.value < 2.5


def test_a_floor_is_added():
    code = sc.Ensemble.regular(3, 6).lift(z=32, length=9)
    window = WINDOW.replace(rule=sc.FixedPointMinSum(0.75))
    runs = sc.simulate(sc.doped_stream(code, 8, cost=0.1), window, [1.8, 2.1, 2.4], terminated=False, max_errors=50)
    with pytest.warns(UserWarning):
        floor = sc.estimate_floor(code, window, 5.0, max_frames=2000, rate=runs[0].task.rate)
    law, waterfall = sc.ScalingLaw(runs, floor), sc.ScalingLaw(runs)
    assert law.predict(5.0, "ber").value == pytest.approx(waterfall.predict(5.0, "ber").value + floor[0].ber.value)
    assert law.predict(8.0).value == pytest.approx(floor[0].fer.value / code.n, rel=0.01)
    with pytest.raises(ValueError, match="floor stays above"):
        law.crossing(1e-20)
    with pytest.raises(ValueError, match="one lifting"):
        law.predict(3.0, z=64)


def test_what_cannot_be_predicted_is_refused():
    with pytest.raises(ValueError, match="three points"):
        sc.ScalingLaw(drawn(0, (0.47, 0.46)))
    with pytest.raises(ValueError, match="several decoders"):
        sc.ScalingLaw([drawn(0), drawn(0, algorithm="b")])
    with pytest.raises(ValueError, match="stay lost"):
        sc.ScalingLaw(drawn(0, doped=False)).predict(0.44, "ber")
    with pytest.raises(ValueError, match="does not clearly fall"):
        sc.ScalingLaw(drawn(0, (0.46, 0.460001, 0.460002)))
    with pytest.raises(TypeError, match="terminated=False"):
        sc.ScalingLaw(sc.Results())
