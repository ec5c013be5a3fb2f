#!/bin/sh
# Installs the system libraries that Qt lacks here, or prints the line that does.
# Usage: qt-libraries.sh window|tests
set -eu

# Windows and macOS need none, and other Linux desktops have them under other names.
command -v dpkg-query >/dev/null 2>&1 || exit 0

wanted="libgl1 libegl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon0 fonts-dejavu-core
libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-image0 libxcb-render-util0 libxcb-shape0"
# The tests also need a virtual screen, and read the PDF reports back.
[ "$1" = window ] || wanted="$wanted xvfb xauth poppler-utils"

missing=""
for package in $wanted; do
    # Newer releases add t64 to some names.
    dpkg-query -W -f '${Status}\n' "$package" "${package}t64" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ]; then
    root=""
elif sudo -n true 2>/dev/null; then
    root="sudo -n"
else
    echo "Qt needs system libraries. Run this line, then try again:" >&2
    echo "  sudo apt-get update && sudo apt-get install -y$missing" >&2
    exit 1
fi
echo "Installing Qt's system libraries:$missing" >&2
$root apt-get update -qq || true
# shellcheck disable=SC2086
$root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
