# Sourced by the other scripts: moves to the checkout and sets up virtual environments.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# environment FOLDER EXTRAS [FIRST]: make FOLDER if it is missing, and install the package with EXTRAS, after FIRST.
# A stamp records each finished installation, so one that was cut short, or a changed pyproject.toml, installs again.
environment() {
    local folder=$1 extras=$2 first=${3:-}
    local stamp="$folder/.installed-$extras" wanted
    wanted="$PWD $(cksum < pyproject.toml)"
    if [ ! -x "$folder/bin/pip" ]; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
            { echo "Python 3.11 or newer is needed: set PYTHON to one" >&2; exit 1; }
        "${PYTHON:-python3}" -m venv "$folder"
    fi
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing sionna_scldpc[$extras] into $folder; the first time takes a few minutes" >&2
        [ -z "$first" ] || "$folder/bin/python" -m pip install --quiet "$first"
        "$folder/bin/python" -m pip install --quiet --editable ".[$extras]"
        echo "$wanted" > "$stamp"
    fi
}
