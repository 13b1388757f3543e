#!/bin/sh
# Installs libpcap's development package if a program cannot be linked against it.
set -eu

if echo 'int main(void) { return 0; }' | cc -x c -o /dev/null - -lpcap 2>/dev/null; then
    exit 0
fi
has() { command -v "$1" >/dev/null; }
[ "$(id -u)" = 0 ] && sudo= || sudo=sudo

echo "libpcap's development package is missing, so it is being installed."
if has apt-get; then
    "$(dirname "$0")/apt-install.sh" libpcap-dev gcc
elif has dnf; then
    $sudo dnf install -y libpcap-devel gcc
elif has zypper; then
    $sudo zypper install -y libpcap-devel gcc
elif has pacman; then
    $sudo pacman -S --needed --noconfirm libpcap gcc
elif has apk; then
    $sudo apk add libpcap-dev gcc musl-dev
else
    echo "No known package manager was found. Install libpcap and a C compiler, then try again." >&2
    exit 1
fi
