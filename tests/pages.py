"""Running the examples of a page of the manual: its Python blocks, its doctests and its `scldpc` commands.

A Python block with an `assert`, and a doctest, run as they stand. In the others and in commands, the calls in `SMALL`
get those options in place of their own, so that a page takes seconds.
"""

import doctest
import re
import shlex
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest

import sionna_scldpc as sc
from sionna_scldpc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
_TRAINING = {"effort": 0.002, "stages": 1, "steps": 1, "batch_size": 6, "pool_size": 6, "validation_errors": 5}
SMALL = {
    "simulate": {"max_frames": 64},
    "required_ebno": {"max_frames": 64, "precision": 1.0},
    "estimate_floor": {"max_frames": 1},
    "train": _TRAINING,
    "train_pipeline": _TRAINING,
    "boost": {"steps": 2, "samples": 100},
    "design": {"steps": 20, "finalists": 1, "liftings": 1, "length": 6, "target": 0.02, "precision": 1.0},
}


def examples(page):
    """Each example's language and text. A command stands alone, and the shell's other lines are left out."""
    found = []
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        if language in ("python", "pycon"):
            found.append((language, text))
        else:
            commands = re.findall(r"^(?:srun |\S*/)?scldpc (.*)", text.replace("\\\n", ""), re.MULTILINE)
            found += [("scldpc", line) for line in commands if not line.startswith(("bench", "demo"))]  # Tested apart.
    return found


def pages_with_examples(*, using_sionna):
    """Those that import Sionna itself run with both of its versions."""
    imports_sionna = re.compile(r"(from|import) sionna\b")
    pages = [page for page in PAGES if bool(imports_sionna.search(page.read_text())) == using_sionna and examples(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@contextmanager
def small_sizes():
    def shrunk(function, sizes):
        return lambda *arguments, **options: function(*arguments, **options | sizes)

    functions = {name: getattr(sc, name) for name in SMALL}
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] == "sionna_scldpc"]
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):  # Short runs warn of that.
        for name, function in functions.items():
            for module in (module for module in modules if module is sc or vars(module).get(name) is function):
                patch.setattr(module, name, shrunk(function, SMALL[name]))
        yield


def run_examples(page):
    """In order and in one namespace, in the working folder. Returns that namespace."""
    names = {"__name__": __name__}
    for language, text in examples(page):
        if language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            names = test.globs
        elif language == "scldpc":
            with small_sizes(), pytest.raises(SystemExit) as end:
                main(shlex.split(text.replace("$SLURM_ARRAY_TASK_ID", "1"), comments=True))
            assert end.value.code == 0, text
        elif re.search(r"^\s*assert ", text, re.MULTILINE):
            exec(text, names)
        else:
            with small_sizes():
                exec(text, names)
    return names
