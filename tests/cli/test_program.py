import io
import sys

import pytest
import typer

import sionna_scldpc as sc
from sionna_scldpc.cli import build_app, main


def run(capsys, line):
    with pytest.raises(SystemExit) as end:
        main(line.split())
    return end.value.code, capsys.readouterr().err.splitlines()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("threshold --length 1000000000", 1, "use 1 to 100000"),
        ("threshold --scale 0.8", 1, "--scale does not apply"),
        ("threshold --fer 0.1", 1, "belong together"),
        ("threshold --length many", 2, "scldpc threshold --help"),
        ("thresh", 2, "No such command"),
    ],
)
def test_bad_input_ends_in_one_line(capsys, line, status, words):
    code, [message] = run(capsys, line)
    assert code == status and message.startswith("Error: ") and words in message


@pytest.mark.parametrize(
    ("error", "outcome"),
    [
        (KeyboardInterrupt(), (130, ["Interrupted."])),
        (MemoryError(), (1, ["Error: MemoryError"])),
        (TypeError("size='a' is not an integer"), (1, ["Error: size='a' is not an integer"])),
    ],
)
def test_ctrl_c_and_other_errors_end_in_one_line(capsys, monkeypatch, error, outcome):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(sc, "threshold_report", fail)
    assert run(capsys, "threshold") == outcome


def test_a_traceback_is_there_on_request(monkeypatch):
    monkeypatch.setenv("SCLDPC_TRACEBACK", "1")
    with pytest.raises(ValueError, match="length=0"):
        main(["threshold", "--length", "0"])


@pytest.mark.parametrize("arguments", [[], ["--help"], ["code"]])
def test_help_is_shown_once(capsys, arguments):
    with pytest.raises(SystemExit):
        main(arguments)
    assert "".join(capsys.readouterr()).count("Usage:") == 1


def in_a_windows_pipe(monkeypatch, arguments):
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    return pipe.buffer.getvalue().decode("cp1252")


def command_lines(command, words=()):
    yield words
    for name, each in getattr(command, "commands", {}).items():
        yield from command_lines(each, (*words, name))


@pytest.mark.parametrize("words", list(command_lines(typer.main.get_command(build_app()))), ids=" ".join)
def test_help_is_readable_in_a_windows_pipe(monkeypatch, words):
    text = in_a_windows_pipe(monkeypatch, [*words, "--help"])
    assert "Usage:" in text and "\\u" not in text


def test_a_name_that_a_pipe_cannot_hold_is_spelled_out(monkeypatch, tmp_path):
    assert "\\u03bb.png" in in_a_windows_pipe(monkeypatch, ["plot", "nwd-paper", "-o", str(tmp_path / "λ.png")])
