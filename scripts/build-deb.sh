#!/bin/sh
# Packs the release binary, its man page, completions and systemd unit into target/debian/.
set -eu
cd "$(dirname "$0")/.."
umask 022

binary=$PWD/target/release/flowmon
root=target/debian/root
rm -rf target/debian

# put PATH: writes standard input there in the package.
put() {
    mkdir -p "$(dirname "$root/$1")"
    cat >"$root/$1"
}

install -D "$binary" $root/usr/bin/flowmon
"$binary" --generate man | gzip -9n | put usr/share/man/man1/flowmon.1.gz
"$binary" --generate bash | put usr/share/bash-completion/completions/flowmon
"$binary" --generate zsh | put usr/share/zsh/vendor-completions/_flowmon
"$binary" --generate fish | put usr/share/fish/vendor_completions.d/flowmon.fish
put lib/systemd/system/flowmon@.service <contrib/systemd/flowmon@.service
put usr/share/doc/flowmon/copyright <LICENSE
cp -R README.md docs contrib $root/usr/share/doc/flowmon/
chmod -R u+w,go=rX $root

# dpkg-shlibdeps insists on a source package around it.
mkdir target/debian/debian
touch target/debian/debian/control
depends=$(cd target/debian && dpkg-shlibdeps -O root/usr/bin/flowmon 2>/dev/null)

put DEBIAN/control <<CONTROL
Package: flowmon
Version: $("$binary" --version | cut -d ' ' -f 2)
Architecture: $(dpkg --print-architecture)
Maintainer: ${DEBFULLNAME:-The flowmon authors} <${DEBEMAIL:-root@localhost}>
Depends: ${depends#shlibs:Depends=}
Installed-Size: $(du -sk $root | cut -f 1)
Section: net
Priority: optional
Description: finds the heavy flows on a link or in a capture
 flowmon counts in a few fixed megabytes, however many flows there are, and
 gives every count a range that is guaranteed to hold the truth.
CONTROL
dpkg-deb --root-owner-group --build $root target/debian
rm -r $root target/debian/debian
