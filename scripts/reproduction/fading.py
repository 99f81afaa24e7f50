"""The two-line swap on a fading link: one codeword on one wideband OFDM symbol."""

import json

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc._files import write_text
from sionna_scldpc.runs.intervals import proportion

K, SYMBOL_BITS, SUBCARRIERS = 7776, 6, 144 * 12
N = SYMBOL_BITS * SUBCARRIERS
EBNO_DB, BATCH = (11.0, 12.5), 32
RIVAL = "LDPC5GEncoder(k, n, 6)"


def pairs():
    """Each encoder with its default decoder."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    theirs = LDPC5GEncoder(K, N, SYMBOL_BITS)
    ours = {
        "SCLDPCEncoder(k, n, 6)": sc.SCLDPCEncoder(K, N, SYMBOL_BITS),
        "from_rate": sc.SCLDPCEncoder.from_rate(K, N, num_bits_per_symbol=SYMBOL_BITS),
        "from_rate, across": sc.SCLDPCEncoder.from_rate(K, N, num_bits_per_symbol=SYMBOL_BITS, interleaver="across"),
    }
    return {RIVAL: (theirs, LDPC5GDecoder(theirs))} | {
        label: (encoder, sc.SCLDPCDecoder(encoder)) for label, encoder in ours.items()
    }


def make_link():
    """A function that tells which frames of a batch each pair gets wrong. All meet the same bits, fades and noise."""
    from sionna import phy

    from sionna_scldpc.layers.bridges import bridge

    grid = phy.ofdm.ResourceGrid(num_ofdm_symbols=1, fft_size=SUBCARRIERS, subcarrier_spacing=30e3)
    model = phy.channel.tr38901.TDL("A", delay_spread=100e-9, carrier_frequency=3.5e9)
    fades = phy.channel.GenerateOFDMChannel(model, grid, normalize_channel=True)
    mapper, demapper = phy.mapping.Mapper("qam", SYMBOL_BITS), phy.mapping.Demapper("app", "qam", SYMBOL_BITS)
    contenders = pairs()

    def array(tensor):
        return bridge.as_arrays([tensor])[0]

    def link(ebno_db, batch):
        random = np.random.default_rng([round(100 * ebno_db), batch])
        phy.config.seed = int(random.integers(2**31))
        h = array(fades(BATCH)).reshape(BATCH, SUBCARRIERS)
        bits = random.integers(0, 2, (BATCH, K)).astype(np.float32)
        # The receiver knows the channel, and divides by it.
        no = (N / (K * SYMBOL_BITS * 10 ** (ebno_db / 10)) / np.abs(h) ** 2).astype(np.float32)
        noise = (np.sqrt(no / 2) * (random.normal(size=h.shape) + 1j * random.normal(size=h.shape))).astype(h.dtype)
        return {
            label: np.any(array(decoder(demapper(array(mapper(encoder(bits))) + noise, no))) != bits, axis=1)
            for label, (encoder, decoder) in contenders.items()
        }

    return link


def fading(folder, full):
    """Default pairs on TDL-A at 100 ns, with 64-QAM on 144 resource blocks."""
    path, link = folder / "fading.json", None
    folder.mkdir(parents=True, exist_ok=True)
    points = json.loads(path.read_text()) if path.exists() else {}
    for batch in range(8 if full else 1):
        for ebno_db in EBNO_DB:
            point = points.setdefault(str(ebno_db), {"frames": 0, "errors": {}, "errors_where_5g_has_none": {}})
            if point["frames"] > batch * BATCH:
                continue
            link = link or make_link()
            wrong = link(ebno_db, batch)
            point["frames"] += BATCH
            for label, frames in wrong.items():
                for name, counted in {"errors": frames, "errors_where_5g_has_none": frames & ~wrong[RIVAL]}.items():
                    point[name][label] = point[name].get(label, 0) + int(counted.sum())
            write_text(path, json.dumps(points, indent=1) + "\n")
    for ebno_db, point in points.items():
        for label, errors in point["errors"].items():
            counts = f"{errors} of {point['frames']}; {point['errors_where_5g_has_none'][label]} where 5G has none"
            print(f"  {label:<26}{ebno_db} dB  FER {proportion(errors, point['frames'], 0.95):.3f}  ({counts})")


FIGURES = {"fading": fading}
