"""Regenerate the figures and numbers in docs/.

    python scripts/reproduce.py                  # list the names
    python scripts/reproduce.py nwd-9 fb-3       # quick runs, written to build/results
    python scripts/reproduce.py all --full       # the runs that the docs quote, written to docs/results

Every run resumes from the result files in its folder, so a full run on the shipped files only prints and plots.
"""

import argparse
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def figures():
    found = {}
    for path in sorted(Path(__file__).with_name("reproduction").glob("[a-z]*.py")):
        found |= import_module(f"reproduction.{path.stem}").FIGURES
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="figures to make, or all")
    parser.add_argument("--full", action="store_true", help="run at the depth that the docs quote")
    parser.add_argument("--folder", type=Path, help="where to keep the results")
    arguments, known = parser.parse_args(), figures()
    names = list(known) if arguments.names == ["all"] else arguments.names
    if unknown := [name for name in names if name not in known]:
        parser.error(f"{unknown[0]} is not a figure: use all, or some of {', '.join(known)}")
    folder = arguments.folder or ROOT / ("docs" if arguments.full else "build") / "results"
    for name in names or known:
        print(f"{name:<16}{(known[name].__doc__ or '').splitlines()[0]}", flush=True)
        if names:
            known[name](folder, arguments.full)
            print()


if __name__ == "__main__":
    main()
