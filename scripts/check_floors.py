"""Install the lowest versions that pyproject.toml allows, in environments of their own, and test the package there.

    python scripts/check_floors.py [core] [tensorflow] [torch] [newest] [--folder FOLDER] [--tests PATH ...]

Sionna needs newer SciPy and Matplotlib than the package does, so "core" is installed without it. Only direct
dependencies are the lowest; theirs are the newest that fit, as pip would choose them. "newest" has the newest of all,
for trying a new Python: each environment gets the one that runs this script.
"""

import argparse
import json
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
_LAYER_TESTS = [f"tests/layers/test_{name}.py" for name in ("encoder", "fitting", "neural", "saving", "sionna")]
_CORE_TESTS = [
    "tests/channels",
    "tests/cli",
    "tests/codes/files",
    "tests/design",
    "tests/floor/test_runs.py",
    "tests/plots",
    "tests/runs",
    "tests/simulation/test_run.py",
    # Each trainer: the search, the gradient steps with their checkpoints, and boosting.
    "tests/training/test_any_decoder.py::test_with_no_snr_given_errors_fall_and_work_does_not_rise",
    "tests/training/test_checkpoints.py",
    "tests/training/test_boosting.py",
]
# For each environment, its extras and its tests.
ENVIRONMENTS = {
    "core": (["cluster"], _CORE_TESTS),
    "tensorflow": (["tensorflow"], [*_LAYER_TESTS, "tests/layers/test_tensorflow.py"]),
    "torch": (["torch"], [*_LAYER_TESTS, "tests/layers/test_torch.py"]),
    "newest": (["cluster"], _CORE_TESTS),
}


def run(*command: object) -> str:
    return subprocess.run([*map(str, command)], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def install_uv(folder: Path) -> Path:
    """uv can resolve to the lowest versions, which pip cannot."""
    if not (folder / "bin/uv").exists():
        venv.create(folder, with_pip=True)
        run(folder / "bin/python", "-m", "pip", "install", "--quiet", "uv")
    return folder / "bin/uv"


def install(uv: Path, folder: Path, extras: list[str], resolution: str) -> dict[str, str]:
    """Make the environment `folder`, and return the versions in it."""
    python, pins = folder / "bin/python", folder / "pins.txt"
    run(uv, "venv", "--quiet", "--clear", "--python", sys.executable, folder)
    options = [f"--extra={extra}" for extra in extras] + [f"--resolution={resolution}", "--only-binary=:all:"]
    pins.write_text(run(uv, "pip", "compile", "--python", python, "--quiet", *options, "pyproject.toml"))
    run(uv, "pip", "install", "--python", python, "--quiet", "-r", pins, "-e", ".", "hypothesis", "pandas", "pytest")
    listing = json.loads(run(uv, "pip", "list", "--python", python, "--quiet", "--format=json"))
    return {package["name"]: package["version"] for package in listing}


def floors(requirements: list[str]) -> dict[str, str]:
    """The lower bound of each requirement, which must have one."""
    return {re.split(r"[\[<>]", line)[0]: re.findall(r">=([\d.]+)", line)[0] for line in requirements}


def missed_floors(name: str, installed: dict[str, str]) -> list[str]:
    """The lower bounds that this environment answers for and did not reach, so that nothing has tested them."""
    extras, _ = ENVIRONMENTS[name]
    wanted = floors([line for extra in extras for line in PROJECT["optional-dependencies"][extra]])
    common = floors(PROJECT["dependencies"])
    wanted = (common if name == "core" else {"keras": common["keras"]}) | wanted
    print(f"{name}:", ", ".join(f"{package} {installed[package]}" for package in sorted(common | wanted)), flush=True)
    return [
        f"{name}: {package}>={floor} resolves to {installed[package]}"
        for package, floor in wanted.items()
        if not f"{installed[package]}.".startswith(f"{floor}.")
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="ENVIRONMENT", help="by default all but newest")
    parser.add_argument("--folder", type=Path, default=ROOT / ".venv-floors", help="where the environments go")
    parser.add_argument("--tests", nargs="+", help="tests to run in place of each environment's own")
    arguments = parser.parse_args()
    for name in set(arguments.names) - ENVIRONMENTS.keys():
        parser.error(f"{name!r} is no environment: use {', '.join(ENVIRONMENTS)}")

    folder = arguments.folder.resolve()
    uv = install_uv(folder / "uv")
    failures = []
    for name in arguments.names or ("core", "tensorflow", "torch"):
        extras, tests = ENVIRONMENTS[name]
        if name == "newest":
            install(uv, folder / name, extras, "highest")
        else:
            failures += missed_floors(name, install(uv, folder / name, extras, "lowest-direct"))
        python = folder / name / "bin/python"
        for words in ([], ["simulate"], ["code", "build"]):  # An old Typer fails on a new Click only here.
            run(python, "-m", "sionna_scldpc", *words, "--help")
        command = [python, "-m", "pytest", "-q", "--disable-warnings", *(arguments.tests or tests)]
        if subprocess.run(command, cwd=ROOT).returncode:
            failures.append(f"{name}: tests fail")
    sys.exit("\n".join(failures) or 0)


if __name__ == "__main__":
    main()
