import csv
import io
import signal
import subprocess
import sys
import time
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_scldpc as sc
from sionna_scldpc.results.curves import merge_results
from sionna_scldpc.results.sheet import HEADER, parse_sheet
from sionna_scldpc.simulation import counting
from tests.simulation.setting import CODE, GOOD, POOR, ROOT, run

SAMPLE = ROOT / "tests" / "samples" / "results_v1.csv"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.csv"


def frames(count, **options):
    return run({"good": GOOD}, max_errors=None, max_frames=count, **options)


def spawn(path, options):
    script = f"from tests.simulation.setting import *; run({{'good': GOOD}}, path={str(path)!r}, {options})"
    return subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, cwd=ROOT)


def test_the_saved_sample_opens_and_its_frames_replay():
    results = sc.load_results(SAMPLE)
    assert results.labels == ["good", "=poor, é"]
    assert [(point.value, point.frame_errors) for point in results["good"]] == [(2.5, 5), (3.5, 5)]
    code = sc.load_code(SAMPLE.with_name("results_v1_code.json"))
    algorithm = sc.load_algorithm(SAMPLE.with_name("results_v1_good.json"))
    assert sum(len(results[0].replay(code, algorithm, f).errors) for f in results[0].failures) == results[0].bit_errors
    assert run({"good": algorithm}, [2.5, 3.5], code=code, max_errors=5) == results["good"]


def test_running_again_resumes(path):
    run(max_errors=7, path=path)
    run({"poor": POOR}, max_errors=19, path=path)
    before = path.read_bytes()
    assert run(path=path, threads=3) == run() == sc.load_results(path)
    after = path.read_bytes()
    assert after.startswith(before) and run(path=path) == run() and path.read_bytes() == after


def test_a_gap_is_filled(path):
    for count in (100, 250, 400):
        frames(count, path=path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2] + lines[3:]))
    assert sc.load_results(path)[0].frames == 250
    assert frames(500, path=path) == frames(500) == sc.load_results(path)


def test_pandas_sums_give_the_counts(path):
    run(max_errors=7, path=path)
    results = run(path=path)
    totals = pd.read_csv(path).groupby("label")[["frames", "frame_errors", "bit_errors"]].sum()
    assert totals.to_numpy().tolist() == [[p.frames, p.frame_errors, p.bit_errors] for p in results]
    assert pd.DataFrame(results.to_records())["fer_high"].tolist() == [point.fer.high for point in results]


def test_merging_counts_no_frame_twice_and_adds_seeds(tmp_path):
    a, b, c, merged = (tmp_path / f"{name}.csv" for name in "abcm")
    frames(100, path=a), frames(300, path=a), frames(450, path=b)
    other = frames(200, path=c, seed=1)
    expected = frames(450) + other
    assert expected[0].frames == 650 and expected[0].seeds == (0, 1)
    assert sc.load_results(a, b, c, a) == merge_results(a, b, c, output=merged) == sc.load_results(merged) == expected
    assert pd.read_csv(merged)["frames"].sum() == 650
    assert merge_results(c, output=b) == expected  # What the output held stays.
    merged.write_bytes(a.read_bytes() + b.read_bytes())
    assert sc.load_results(merged) == expected
    other.save(a)
    assert sc.load_results(a)[0].frames == 500
    with pytest.raises(ValueError, match="pass \\(seed, number\\)"):
        expected[0].replay(CODE, GOOD, 0)


def test_one_label_for_two_algorithms_gives_two_curves(path):
    run({"x": GOOD}, path=path), run({"x": POOR}, path=path)
    assert sc.load_results(path).labels == [f"x (algorithm {one.fingerprint[:8]})" for one in (GOOD, POOR)]
    run({"y": POOR}, 4.0, path=path)
    assert sc.load_results(path).labels == ["x", "y"]


@pytest.mark.parametrize("label", ["=1+1", "+x", "-x", "@x", "'x", 'a,"b";c', "$γ$", "label"])
def test_labels_stay_text(label, path):
    run({label: POOR}, path=path)
    [_, row] = csv.reader(io.StringIO(path.read_text("utf-8")))
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in row)
    assert sc.load_results(path).labels == [label]


def test_a_file_cut_anywhere_keeps_its_whole_lines():
    data = SAMPLE.read_bytes()
    rows = parse_sheet(data, "").rows
    for size in range(len(data)):
        for padding in (b"", b"\0" * 9):
            if not (padding and data[size] == 10):
                whole = max(data[: size + 1].count(b"\n") - 1, 0)
                assert parse_sheet(data[:size] + padding, "").rows == rows[:whole]


@pytest.mark.parametrize("keep", [20, -200, -3, -1])
def test_a_torn_line_is_simulated_again(keep, path):
    frames(100, path=path), frames(200, path=path)
    path.write_bytes(path.read_bytes()[:keep])
    assert frames(300, path=path) == frames(300) == sc.load_results(path)
    assert pd.read_csv(path)["frames"].sum() == 300


def test_loading_says_that_a_line_is_torn(path):
    path.write_bytes(SAMPLE.read_bytes()[:-30])
    with pytest.warns(UserWarning, match="unfinished line"):
        assert len(sc.load_results(path)) == 3


@given(st.data())
def test_a_damaged_file_never_gives_other_counts(data):
    content = bytearray(SAMPLE.read_bytes())
    good = {(row.experiment, row.first, row.counts) for row in parse_sheet(bytes(content), "").rows}
    start = data.draw(st.integers(0, len(content)))
    content[start : start + data.draw(st.integers(0, 3))] = data.draw(st.text('019,.;"\n[ e-\0', max_size=3)).encode()
    try:
        rows = parse_sheet(bytes(content), "file").rows
    except ValueError as error:
        assert str(error).startswith("file")
    else:
        assert {(row.experiment, row.first, row.counts) for row in rows} <= good


def test_a_full_disk_leaves_the_file_intact(path):
    resource = pytest.importorskip("resource")
    frames(100, path=path)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 50, limits[1]))
    try:
        with pytest.raises(OSError, match="rows are intact"):
            frames(200, path=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before and frames(200, path=path) == frames(200)


def test_after_a_kill_the_run_resumes_to_the_same_counts(path):
    with spawn(path, "max_errors=None, max_seconds=100") as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > len(HEADER)):
            time.sleep(0.02)
        process.kill()
    with warnings.catch_warnings(action="ignore"):
        count = sum(point.frames for point in sc.load_results(path)) + 100
    assert process.returncode == -signal.SIGKILL and frames(count, path=path) == frames(count)


def test_processes_share_one_file(path):
    points = [round(3 + 0.02 * index, 2) for index in range(20)]
    processes = [spawn(path, f"ebno_db={points}, seed={seed}") for seed in (0, 0, 1)]
    assert [process.communicate() and process.returncode for process in processes] == [0, 0, 0]
    expected = run({"good": GOOD}, points) + run({"good": GOOD}, points, seed=1)
    assert sc.load_results(path) == expected
    assert pd.read_csv(path)["frames"].sum() == sum(point.frames for point in expected)


def test_a_writer_that_is_overtaken_goes_on_from_the_other(path, monkeypatch):
    other, original = path.with_name("other.csv"), counting.run_chunk
    frames(100, path=other)

    def overtaken(*arguments):
        if path.stat().st_size == len(HEADER):
            merge_results(other, output=path)
        return original(*arguments)

    monkeypatch.setattr(counting, "run_chunk", overtaken)
    monkeypatch.setattr(counting, "_SAVE_SECONDS", (0.0, 0.0))
    with pytest.warns(UserWarning, match="its own seed"):
        results = frames(300, path=path)
    assert results == sc.load_results(path) == frames(300)
    assert pd.read_csv(path)["frames"].sum() == 300


RESAVED = {
    "semicolons and decimal commas": ({"sep": ";", "decimal": ","}, True),
    "tabs and CRLF": ({"sep": "\t", "lineterminator": "\r\n"}, True),
    "byte-order mark and quotes": ({"encoding": "utf-8-sig", "quoting": csv.QUOTE_ALL}, True),
    "UTF-16": ({"sep": "\t", "encoding": "utf-16"}, False),
    "Windows-1252": ({"encoding": "cp1252"}, False),
    "an index column": ({"index": True}, True),
}


@pytest.mark.parametrize(("options", "appendable"), RESAVED.values(), ids=RESAVED)
def test_a_file_saved_again_loads(options, appendable, path):
    pd.read_csv(SAMPLE).iloc[::-1].assign(note="mine").to_csv(path, **{"index": False} | options)
    assert sc.load_results(path) == sc.load_results(SAMPLE)
    before = path.read_bytes()
    if appendable:
        added = run({"new": GOOD}, rate=0.5, path=path)
        assert sc.load_results(path) == sc.load_results(SAMPLE) + added
    else:
        with pytest.raises(ValueError, match="scldpc merge"):
            frames(500, path=path)
    with pytest.raises(ValueError, match="'note' that would be lost"):
        merge_results(SAMPLE, output=path)
    assert path.read_bytes().startswith(before)


def test_a_note_is_never_lost(path):
    clean = SAMPLE.read_text("utf-8")
    for text in (f"My first runs\n{clean}", f"{clean}check the second point\n", f"{clean[:-1]},check this point\n"):
        path.write_text(text, "utf-8")
        with pytest.raises(ValueError, match=r"(above its header|a note on line [56]) that would be lost"):
            frames(10).save(path)
        assert frames(10, path=path, seed=1) + sc.load_results(SAMPLE) == sc.load_results(path)
        assert path.read_text("utf-8").startswith(text)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("frames", "77", "line 3: the checksum does not match, so a cell was edited"),
        ("check_updates", "1.2E+11", "rounded check_updates to 1.2E\\+11"),
        ("value", "03-May", "line 3: value='03-May' cannot be read"),
        ("version", "3", "upgrade"),
        ("version", "2", "of version 2 is missing"),
        ("checksum", "", "line 3: the checksum"),
        ("seed", None, "'seed' is missing"),
    ],
)
def test_a_changed_file_says_why_it_does_not_load(column, value, message, path):
    table = pd.read_csv(SAMPLE, dtype=str)
    table.loc[1, column] = value
    table.dropna(axis=1).to_csv(path, index=False)
    with pytest.raises(ValueError, match=message):
        sc.load_results(path)


@pytest.mark.parametrize(
    ("content", "message"), [(b"a,b\n1,2", "not a results file"), (b"PK\x03\x04", "workbook"), (b'"x', "not a results")]
)
def test_another_file_is_never_touched(content, message, path):
    path.write_bytes(content)
    for write in (lambda: frames(1, path=path), lambda: merge_results(SAMPLE, output=path)):
        with pytest.raises(ValueError, match=message):
            write()
    assert path.read_bytes() == content
