#!/bin/sh
# Runs the headless tests and a simulated scan with a Windows Python under Wine.
# Usage: test-windows.sh FOLDER PROCESSES [TEST...]. All that it sets up goes into FOLDER.
set -eu
mkdir -p "$1"
folder=$(cd "$1" && pwd)
processes=$2
shift 2

need() {
    command -v "$1" >/dev/null 2>&1 && return
    echo "The Windows tests need $1. $2" >&2
    exit 1
}
need wine "On Debian or Ubuntu: sudo apt-get install wine wine64"
[ "$(uname -m)" = x86_64 ] || { echo "The Windows tests need an x86-64 computer." >&2; exit 1; }

# numpy needs Microsoft's C library, which comes with this Python, and not Wine's. Mono and Gecko are not needed.
export WINEPREFIX="$folder/prefix" WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml,winemenubuilder.exe="

if [ ! -f "$folder/python/.made" ]; then
    need micromamba "It fetches the Windows Python. Install it as its manual says."
    echo "Fetching a Windows Python into $folder" >&2
    rm -rf "$folder/python"
    micromamba create --yes --quiet --prefix "$folder/python" --platform win-64 --channel conda-forge python=3.11
    touch "$folder/python/.made"
fi

wanted=$(cat pyproject.toml scripts/wine-requirements.txt "$0" | cksum)
packages="$folder/python/Lib/site-packages"
if [ "$(cat "$packages/.made" 2>/dev/null)" != "$wanted" ]; then
    echo "Fetching the Windows packages into $folder" >&2
    rm -rf "$packages"
    # For another platform pip takes only wheels, and this pure-Python need of lecroyscope has none.
    "${PIP:-pip}" wheel --quiet --disable-pip-version-check --no-deps --wheel-dir "$folder/wheels" python-vxi11
    "${PIP:-pip}" install --quiet --disable-pip-version-check --no-compile --target "$packages" \
        --platform win_amd64 --python-version 3.11 --only-binary=:all: --find-links "$folder/wheels" \
        '.[dev]' -r scripts/wine-requirements.txt
    # Of sipmlab only the metadata stay: the code is that of the working tree.
    for package in */__init__.py; do rm -rf "${packages:?}/${package%/*}"; done
    # Wine 8 lacks a function with which pyserial words an error in listing ports, and without which it won't load.
    sed -i 's/= cfgmgr32.CM_MapCrToWin32Err/= lambda code, default: default/' "$packages/serial/tools/list_ports_windows.py"
    echo "$wanted" >"$packages/.made"
fi

windows_path() { printf 'Z:%s' "$1" | tr / '\\'; }
# Neither the host's choice of encoding nor its temporary folder may stand in for those of Windows.
unset PYTHONUTF8 PYTHONIOENCODING PYTHONHOME TMPDIR DISPLAY WAYLAND_DISPLAY
PYTHONPATH=$(windows_path "$PWD")
WINEPATH="$(windows_path "$folder/python");$(windows_path "$folder/python/Library/bin")"
export PYTHONPATH WINEPATH OPENBLAS_NUM_THREADS=1

# Wine gives Python no standard streams unless they are pipes. Its own chatter is left out.
python() {
    { : | wine "$folder/python/python.exe" "$@" 2>&1 && echo 0 >"$work/status" || echo $? >"$work/status"; } |
        sed -u '/wine32\|^multiarch needs\|^execute "dpkg\|^0x[0-9a-f]*:[0-9]*: /d'
    return "$(cat "$work/status")"
}
work=$(mktemp -d "$folder/run-XXXXXX")
trap 'rm -rf "$work" "$WINEPREFIX/drive_c/${work##*/}"' EXIT
# Wine 8 calls itself Windows 7 but has the pipes of Windows 10, so that Python's process pools would hang.
[ -f "$WINEPREFIX/.made" ] || { wine winecfg -v win10 >/dev/null 2>&1 && touch "$WINEPREFIX/.made"; }

scan=failed
run=$(windows_path "$work/scan.h5")
python -m sipmlab scan --simulate --points 4 --shots 5000 --seed 1 -o "$run" >"$work/scan.txt" &&
    python -m sipmlab analyze "$run" >"$work/scan.txt" && grep -q 'χ²/ndf' "$work/scan.txt" && scan=passed
cat "$work/scan.txt"

# Even one process is a worker: on Windows a test that times out takes its process with it.
tests=0
python -m pytest -q -rfEs -p no:pytest-qt -p no:cacheprovider --ignore tests/gui -W ignore::pytest.PytestConfigWarning \
    --basetemp "C:\\${work##*/}" -n "$processes" --maxprocesses 4 --dist worksteal "$@" || tests=$?
echo "The simulated scan $scan, under $(wine --version 2>/dev/null)."
[ "$scan" = passed ] && exit "$tests"
