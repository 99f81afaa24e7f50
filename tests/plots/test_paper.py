"""What a figure for a paper needs: the user's axes, limits, costs, and source for pgfplots."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure

import sionna_scldpc as sc
from sionna_scldpc.cli import main
from sionna_scldpc.plots.matrix import plot_matrix
from sionna_scldpc.plots.tradeoff import plot_tradeoff
from sionna_scldpc.plots.wave import plot_wave
from tests.simulation.setting import CODE, GOOD, run

CHAIN = sc.Ensemble.regular(3, 6)


@pytest.fixture(scope="module")
def ten():
    windows = {f"$W={w}$, {i}_%": sc.Window(size=w, num_iter=i) for i in (5, 10) for w in (4, 5, 6, 7, 8)}
    return run(windows, [1.5, 3.0, 4.5, 12.0], max_frames=300)


@pytest.fixture(scope="module")
def one(ten):
    return ten.select(ten.labels[-1])


def test_ten_curves_differ_and_the_legend_covers_none(ten):
    figure = ten.plot("ber", math=True)
    figure.draw_without_rendering()
    [axes] = figure.axes
    legend, frame = axes.get_legend().get_window_extent(), axes.get_window_extent()
    assert frame.x1 <= legend.x0 and legend.x1 <= figure.bbox.x1 and frame.width > 3.5 * figure.dpi
    lines = [container[0] for container in axes.containers]
    assert len({line.get_color() for line in lines}) == len({line.get_marker() for line in lines}) == 10
    assert axes.get_legend().get_texts()[0].get_text() == "$W=4$, 5_%"


def test_a_point_without_errors_lies_below_all_that_was_measured(ten):
    figure = ten.plot("ber")
    figure.draw_without_rendering()
    heights = {True: [], False: []}
    for line in figure.axes[0].lines:
        heights[line.get_marker() == "v"] += line.get_transform().transform(line.get_xydata())[:, 1].tolist()
    assert len(heights[True]) == sum(point.bit_errors == 0 for point in ten) >= 10
    assert max(heights[True]) < min(heights[False])
    assert figure.axes[0].get_xlim()[1] > 12


@pytest.mark.parametrize(
    "draw",
    [
        lambda results, ax: results.plot(ax=ax),
        lambda results, ax: results.plot_events(1.5, ax=ax),
        lambda results, ax: plot_tradeoff(results, 0.3, ax=ax),
        lambda results, ax: plot_wave(CHAIN, 0.46, channel="bec", length=10, ax=ax),
        lambda results, ax: plot_matrix(CODE, window=4, ax=ax),
    ],
)
def test_every_plot_draws_on_the_given_axes_alone(one, draw):
    figure = Figure()
    mine, other = figure.subplots(1, 2)
    assert draw(one, mine) is figure
    assert mine.has_data() and not other.has_data() and figure.axes == [mine, other]
    assert not figure.legends and not figure.get_suptitle()
    with pytest.raises(TypeError, match="not a Matplotlib Axes"):
        draw(one, figure)


def test_two_calls_on_one_axes_show_both_curves():
    axes = Figure().subplots()
    for level, frames in ((1.0, 50), (4.0, 2000)):
        point = run(GOOD, level, max_frames=frames)
        point.plot(ax=axes)
    assert axes.get_ylim()[0] < point[0].fer.value < 0.5 < axes.get_ylim()[1]


def test_waves_share_a_colour_scale():
    figures = [plot_wave(CHAIN, level, channel="bec", length=10, vmax=0.5) for level in (0.3, 0.46)]
    assert [figure.axes[1].images[0].get_clim() for figure in figures] == [(0, 0.5)] * 2


def test_limits_and_gaps_are_those_of_the_rate_that_was_sent(one):
    [label], rate = one.labels, CODE.k / CODE.n
    [axes] = one.plot(limits=True, target=0.3).axes
    capacity, finite = (next(line for line in axes.lines if line.get_linestyle() == style) for style in (":", "--"))
    assert capacity.get_xdata()[0] == pytest.approx(sc.shannon_limit(rate))
    level, fer = finite.get_xydata()[20]
    assert level == pytest.approx(sc.shannon_limit(rate, n=CODE.n, fer=fer))
    gap = one.crossing(label, 0.3).value - sc.shannon_limit(rate)
    assert f"{gap:.2f} dB from capacity" in axes.get_legend().get_texts()[0].get_text()


def test_gaps_do_not_depend_on_the_axis():
    esno_db = np.array([1.5, 4.5])
    by_symbol = run({"a": GOOD}, None, esno_db=esno_db + 3, num_bits_per_symbol=4, max_errors=300)
    by_bit = run({"a": GOOD}, esno_db + 3 - 10 * np.log10(4 * 0.9), rate=0.9, num_bits_per_symbol=4, max_errors=300)
    first, second = (results.gaps("a", 0.1, metric="ber") for results in (by_symbol, by_bit))
    assert first == pytest.approx(second, abs=0.15) and first.normal_approximation is None
    ebno_db = by_symbol.crossing("a", 0.1, metric="ber").value - 10 * np.log10(4 * CODE.coderate)
    assert first.net_coding_gain == pytest.approx(sc.net_coding_gain(ebno_db, 0.1, num_bits_per_symbol=4))


def test_a_channel_without_limits_is_named(one):
    rician = run({"other": GOOD}, 3.0, channel="rician", max_frames=20)
    with pytest.raises(ValueError, match="knows none"):
        rician.plot(limits=True)
    with pytest.warns(UserWarning, match=r"no limits are drawn for \['other'\]"):
        (one + rician).plot(limits=True)


def test_the_needed_snr_stands_against_the_span_of_the_window(ten):
    family = ten.select(*ten.labels[5:])
    [axes] = plot_tradeoff({"10 iterations": family}, 0.3).axes
    x, y = axes.containers[0][0].get_xydata().T
    assert x == pytest.approx(32 * np.arange(4, 9), rel=0.3) and (np.diff(x) > 0).all()
    assert y.tolist() == [family.crossing(label, 0.3).value for label in family.labels]


def test_pgfplots_source_holds_the_estimates(one, tmp_path):
    one.plot(math=True, path=tmp_path / "curves.tex")
    source = (tmp_path / "curves.tex").read_text()
    table = np.loadtxt(re.search(r"x y low high\n(.*?)\};", source, re.DOTALL)[1].splitlines())
    np.testing.assert_allclose(table, [(point.value, *point.fer) for point in one if point.frame_errors], rtol=1e-5)
    assert r"\addlegendentry{$W=8$, 10\_\%}" in source and "ymode=log" in source


@pytest.mark.skipif(not shutil.which("kpsewhich") or not shutil.which("pdflatex"), reason="needs TeX")
def test_tex_compiles_the_source(one, tmp_path):
    if not subprocess.run(["kpsewhich", "pgfplots.sty"], capture_output=True).stdout:
        pytest.skip("needs pgfplots")
    one.plot(["fer", "ber"], limits=True, target=0.3, title=r"{a\b} #1 ~^&", path=tmp_path / "curves.tex")
    preamble = r"\documentclass{article}\usepackage{pgfplots}\pgfplotsset{compat=1.16}"
    (tmp_path / "paper.tex").write_text(preamble + r"\begin{document}\input{curves}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, input=b"", capture_output=True)
    assert (tmp_path / "paper.pdf").stat().st_size > 5000


def test_the_command_spares_a_file_of_another_kind(one, tmp_path, capsys):
    def status(*arguments):
        with pytest.raises(SystemExit) as end:
            main(["plot", str(tmp_path / "run.csv"), *map(str, arguments)])
        return end.value.code

    for name in ("run.csv", "paper.tex"):
        one.save(tmp_path / name)
    output = ["-o", tmp_path / "paper.tex", "--against", "work", "--target", 0.3]
    assert status(*output) == 1 and "--force" in capsys.readouterr().err
    assert sc.load_results(tmp_path / "paper.tex") == one
    assert status(*output, "--force") == status(*output) == 0
    assert "Work (edge updates" in (tmp_path / "paper.tex").read_text()
    assert status(*output, "--bounds") == 1 and "--bounds has no effect" in capsys.readouterr().err
