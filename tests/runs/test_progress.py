import sys

import pytest

import sionna_scldpc as sc
from sionna_scldpc._arguments import warn
from sionna_scldpc.runs import progress


def shown(option):
    with progress.open_display(option) as display:
        display.show("passing", "[bold]table")
        display.show("reached", share=0.5, milestone=True)
        display.say("verdict")
        print("the user's own")


@pytest.mark.parametrize(("option", "log"), [(True, "reached\nverdict\n"), (None, ""), (False, "")])
def test_a_log_gets_milestones_if_it_asks(capsys, option, log):
    shown(option)
    assert capsys.readouterr().err == log


def test_a_terminal_gets_everything_but_the_standard_output(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_in_notebook", lambda: False)
    shown(None)
    output, errors = capsys.readouterr()
    assert all(text in errors for text in ("[bold]table", "passing", "[##########..........]", "verdict"))
    assert output == "the user's own\n"


def test_a_function_gets_the_results():
    seen = []
    shown(seen.append)
    assert seen == ["[bold]table", None]
    with pytest.raises(TypeError, match="progress='no'"):
        shown("no")


def test_a_warning_points_at_the_users_line():
    inside = eval("lambda: warn('deep')", {"__name__": f"{sc.__name__}.part", "warn": warn})
    with pytest.warns(UserWarning, match="deep") as caught:
        inside()
    assert caught[0].filename == __file__
