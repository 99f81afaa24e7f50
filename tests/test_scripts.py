"""The checks behind `scripts/docs` and `scripts/reproduce.py --check` notice what they should."""

from dataclasses import replace
from importlib import import_module

import pytest

import sionna_scldpc as sc
from tests.cases import small_code
from tests.pages import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    monkeypatch.syspath_prepend(ROOT / "scripts" / "site")
    return import_module


@pytest.mark.parametrize(
    ("html", "problem"),
    [
        ('<a href="b.html#x"></a><a href="https://example.org"></a><img src="data:,">', None),
        ('<a href="c.html"></a>', "no file"),
        ('<a href="b.html#y"></a>', "no such anchor"),
        ('<script src="https://example.org/a.js"></script>', "network"),
        ('<link rel="stylesheet" href="//example.org/a.css">', "network"),
        ("<style>@import 'https://example.org/font.css';</style>", "network"),
    ],
)
def test_the_sites_links(script, tmp_path, html, problem):
    (tmp_path / "a.html").write_text(html)
    (tmp_path / "b.html").write_text('<p id="x">')
    found = script("link_check").problems(tmp_path)
    assert [problem in line for line in found] == [True] * bool(problem)


def test_the_check_of_stored_results(script, tmp_path, monkeypatch):
    code, window, stored = small_code(), sc.Window(size=4), tmp_path / "stored"

    def figure(folder, full, window=window, frames=60, table="1"):
        (folder / "table.txt").write_text(table)
        sc.simulate(code, window, [2.0], max_frames=frames, path=folder / "curve.csv")

    def check(run=figure, **changes):
        scratch = tmp_path / f"scratch-{len(list(tmp_path.iterdir()))}"
        return script("reproduction._check").Checker(stored, scratch).check(lambda *both: run(*both, **changes))

    stored.mkdir()
    figure(stored, True)
    content = (stored / "curve.csv").read_bytes()
    report = check()
    assert not report.differences and report.counts["failed frames among them"] > 0
    assert "is not stored" in check(window=window.replace(num_iter=3)).differences[0]
    assert "has only 60 frames" in check(frames=61).differences[0]
    assert check(table="2").differences == ["table.txt comes out differently"]
    assert "trains" in check(lambda *_: sc.train(window, [2.0], code=code, progress=False)).unchecked[0]

    def without_errors(code, algorithm, llr, codeword, **options):
        return replace(sc.decode(code, algorithm, llr, **options), bits=codeword)

    monkeypatch.setattr("sionna_scldpc.links.decoders.decode", without_errors)
    assert check().differences and (stored / "curve.csv").read_bytes() == content
