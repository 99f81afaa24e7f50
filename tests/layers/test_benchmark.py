import re

import keras

import sionna_scldpc as sc
from sionna_scldpc.bench import xla
from sionna_scldpc.bench.report import WHOLE_CHAIN, Bench, edge_updates
from tests.layers.helpers import tensorflow_only


def test_edge_updates_are_counted_without_the_pruned_ones(code):
    assert edge_updates(code, WHOLE_CHAIN) == 20 * 3 * code.n
    # One iteration reaches the target from three checks; the ten checks have 2, 4, 6, …, 6, 4, 2 edges.
    window = sc.load_preset("wd").replace(num_iter=1)
    assert edge_updates(code, window) == 16 * (12 + 16 + 4 * 18 + 16 + 12)


@tensorflow_only
def test_the_benchmark_of_the_layers_gives_its_figures(code):
    from sionna_scldpc.bench import layers

    bench = Bench((lines := []).append, quick=True)
    bench.code = code
    layers.keras(bench)
    assert [float(line.split()[-2]) > 0 for line in lines[1:]] == [True] * 7


@tensorflow_only
def test_the_xla_benchmark_counts_the_errors_of_each_pair_on_the_same_frames(monkeypatch):
    class Repeater:
        """It sends each bit twice, as two segments a frame."""

        k, n = 20, 40

        def __call__(self, bits):
            return keras.ops.concatenate([bits, bits], axis=-1)

    def decoder(llr):
        return keras.ops.cast(llr[..., :20] + llr[..., 20:] > 0, "float32")

    monkeypatch.setattr(xla, "_in_new_process", xla.measure)
    monkeypatch.setattr(xla, "_sionna_pair", lambda k: (Repeater(), decoder))
    lines = []
    xla.xla(Bench(lines.append, sizes=[40], batches=[8]))
    ours, repeated = map(int, re.search(r"k = +40, +8 frames.* (\d+) and (\d+) of 32 frames wrong", lines[1]).groups())
    # Repetition gains nothing, so 1 bit in 15 is wrong at 1.2 dB, and 94 % of the frames.
    assert 0 < ours < 25 <= repeated
