import numpy as np
import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from tests.cases import random_tables, small_code, window


def scaled(table, update, others):
    return min(max(min(others.min(), 63) * table["weights"][update] + table["biases"][update], 0) >> 5, 63)


def looked_up(table, update, others):
    line = 4 * update[0] + update[1]
    return table["levels"][line, (others[:, None] >= table["thresholds"][line]).sum(axis=1).min()]


SCALED = window(
    rule=sc.FixedPointMinSum(message_bits=7, total_bits=8, step=0.3),
    tables=random_tables(small_code(), 2, "offsets", "active"),
)
LOOKUP = window(rule=sc.LookupMinSum(3)).with_tables(
    levels_2=np.linspace(1, 3, 12).reshape(3, 4), thresholds_1=[[0.2, 1.5, 2, 2.5]], channel_weight=1.2
)


@pytest.mark.parametrize(("algorithm", "rule"), [(SCALED, scaled), (LOOKUP, looked_up)], ids=["scaled", "lookup"])
def test_the_files_alone_reproduce_the_test_vectors(algorithm, rule, tmp_path):
    """A decoder written from docs/fixed-point.md, which reads only the exported text."""
    sc.export_fixed_point(small_code(), algorithm.replace(schedule="layered"), tmp_path, frames=2, ebno_db=3)
    table = {path.stem: np.loadtxt(path, int) for path in tmp_path.glob("*.txt")}
    pcm = sc.load_code(tmp_path / "code.alist").pcm.toarray()
    assert not (pcm.astype(int) @ table["codewords"].T % 2).any() and table["codewords"].any()

    for channel, expected in zip(table["inputs"], table["totals"], strict=True):
        total = channel.copy()
        for front in range(9):
            total[40 * front :], messages = channel[40 * front :], np.zeros(pcm.shape, int)
            for iteration, check in np.argwhere(table["schedule"]):
                for row in range(20 * (front + check), min(20 * (front + check + 1), len(pcm))):
                    columns = np.flatnonzero(pcm[row])
                    incoming = np.clip(total[columns] - messages[row, columns], -127, 127)
                    for edge in np.flatnonzero(columns >= 40 * front):
                        others = np.delete(incoming, edge)
                        magnitude = rule(table, (iteration, check), np.abs(others))
                        messages[row, columns[edge]] = magnitude * (-1) ** (others < 0).sum()
                        total[columns[edge]] = np.clip(incoming[edge] + messages[row, columns[edge]], -127, 127)
        np.testing.assert_array_equal(total, expected)
    np.testing.assert_array_equal(table["decisions"], table["totals"] <= 0)


def test_the_command(tmp_path, capsys):
    arguments = ["--code", "regular:3,6,z=20,length=12", "-o", str(tmp_path)]
    with pytest.raises(SystemExit, match="1"):
        main(["export", "nwd", *arguments])
    assert "rule=fixed-point" in capsys.readouterr().err and not list(tmp_path.iterdir())
    with pytest.raises(SystemExit, match="0"):
        main(["export", "nwd-paper:rule=fixed-point", *arguments])
    weights = np.loadtxt(tmp_path / "weights.txt") / 32
    np.testing.assert_allclose(weights, sc.load_preset("nwd-paper").tables.weights, atol=1 / 64)
    assert np.loadtxt(tmp_path / "schedule.txt").sum() == 84


FIXED = window(rule=sc.FixedPointMinSum())


def test_the_command_spares_a_file_of_another_kind(tmp_path, capsys):
    (tmp_path / "inputs.txt").write_text("my notes")
    arguments = ["export", "window:size=4,num_iter=2,rule=fixed-point", "--code", "regular:3,6,z=20,length=12"]
    for status, extra in ((1, []), (0, ["--force"]), (0, [])):
        with pytest.raises(SystemExit, match=str(status)):
            main([*arguments, "-o", str(tmp_path), *extra])
        assert len(list(tmp_path.iterdir())) == (1 if status else 9)
    assert "inputs.txt holds data of an unknown kind" in capsys.readouterr().err


def test_offsets_by_edge_give_biases_by_edge(tmp_path):
    offsets = np.arange(6).reshape(1, 1, 6) * FIXED.rule.step
    sc.export_fixed_point(small_code(), FIXED.with_tables(offsets=offsets), tmp_path)
    weights, biases = (np.loadtxt(tmp_path / f"{name}.txt", int) for name in ("weights", "biases"))
    assert weights.shape == biases.shape and (biases == 16 - 32 * np.arange(6)).all()


class Stubborn(sc.Window):
    def outline(self, code):
        return sc.Outline(sc.Sweep(self, retries=[sc.Retry(self)]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": 10**9}, "frames=1000000000"),
        ({"ebno_db": 4000}, "at most 100"),
        ({"folder": 3}, "folder=3"),
        ({"algorithm": Stubborn(rule=FIXED.rule)}, "more than a window"),
    ],
)
def test_what_cannot_be_written_is_refused(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        sc.export_fixed_point(**{"code": small_code(), "algorithm": FIXED, "folder": tmp_path} | options)
    assert not list(tmp_path.iterdir())
