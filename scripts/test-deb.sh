#!/bin/sh
# Installs, upgrades, removes and purges the package, and checks what becomes of services and data.
#
# It needs root, but changes nothing on this machine: it works in a copy-on-write view of the root
# file system, in namespaces of its own, where systemctl only records its arguments.
#
# Usage: test-deb.sh PACKAGE
set -eu

SERVICES='flowmon@*.service flowmon-collector.service'
RELOAD='--system daemon-reload'
UNITS=/usr/lib/systemd/system
WANTS=/etc/systemd/system/multi-user.target.wants
DATA=/var/lib/private/flowmon

fail() {
    echo "FAILED: $1" >&2
    exit 1
}

# Runs this script again in new namespaces, whose mounts end with it.
if [ "${1:-}" != --in-namespaces ]; then
    [ $# = 1 ] || fail "usage: test-deb.sh PACKAGE"
    [ "$(id -u)" = 0 ] || fail "mounting the throwaway root needs root"
    scratch=$(mktemp -d)
    trap 'rmdir "$scratch"' EXIT
    unshare --mount --net --pid --fork "$0" --in-namespaces "$scratch" "$1"
    exit
fi
[ $$ = 1 ] || fail "--in-namespaces is for the script itself"
scratch=$2
package=$3
root=$scratch/root

inside() {
    chroot "$root" "$@"
}

make_root() {
    mount -t tmpfs tmpfs "$scratch"
    mkdir "$root" "$scratch/upper" "$scratch/work"
    mount -t overlay overlay -o "lowerdir=/,upperdir=$scratch/upper,workdir=$scratch/work" "$root"
    for folder in dev run tmp; do
        mount -t tmpfs tmpfs "$root/$folder"
    done
    mount -t proc proc "$root/proc"
    touch "$root/dev/null"
    mount --bind /dev/null "$root/dev/null"

    mkdir -p "$root/run/systemd/system"
    inside rm -f /usr/bin/systemctl /usr/sbin/policy-rc.d
    cat >"$root/usr/bin/systemctl" <<'SCRIPT'
#!/bin/sh
echo "$*" >>/tmp/calls
[ ! -e /tmp/systemctl-fails ]
SCRIPT
    chmod +x "$root/usr/bin/systemctl"

    # Container images tell dpkg to leave out docs. Other packages' triggers are not under test.
    inside sh -c 'rm -f /etc/dpkg/dpkg.cfg.d/*; echo no-triggers >/etc/dpkg/dpkg.cfg.d/test'
    inside dpkg --purge flowmon >/dev/null 2>&1
}

# Makes /tmp/old.deb, laid out as the first release was: no maintainer scripts, and one unit in /lib.
make_old_package() {
    old=$scratch/old
    dpkg-deb --raw-extract "$package" "$old"
    rm "$old"/DEBIAN/postinst "$old"/DEBIAN/prerm "$old"/DEBIAN/postrm "$old"/DEBIAN/md5sums
    rm "$old$UNITS/flowmon-collector.service"
    mv "$old/usr/lib" "$old/lib"
    sed -i 's/^Version: .*/&~old/' "$old/DEBIAN/control"
    dpkg-deb -Znone --build "$old" "$root/tmp/old.deb" >/dev/null
}

# What an administrator and the services leave behind.
make_data() {
    inside mkdir -p $DATA/eth0 $DATA/collector /var/lib/flowmon /etc/flowmon $WANTS
    inside ln -sfn ../private/flowmon/eth0 /var/lib/flowmon/eth0
    inside ln -sfn ../private/flowmon/collector /var/lib/flowmon/collector
    echo 'FLOWMON_FLAGS=--format csv' >"$root/etc/flowmon/eth0.env"
    for service in eth0 collector; do
        inside flowmon --read - --save /var/lib/flowmon/$service/day.summary <"$sample" >/dev/null
    done
    inside sha256sum /etc/flowmon/eth0.env /var/lib/flowmon/eth0/day.summary \
        /var/lib/flowmon/collector/day.summary >"$root/tmp/data.sums"
    inside ln -sf $UNITS/flowmon@.service $WANTS/flowmon@eth0.service
    inside ln -sf $UNITS/flowmon-collector.service $WANTS/flowmon-collector.service
    inside ln -sf $UNITS/other.service $WANTS/other.service
}

# step TITLE 'DPKG ARGUMENTS' [CALL...]: dpkg succeeds, systemctl gets just these calls, and the data stays.
step() {
    title=$1
    arguments=$2
    shift 2
    : >"$root/tmp/calls"
    inside sh -c "dpkg $arguments" >"$scratch/log" 2>&1 || fail "$title: $(cat "$scratch/log")"
    calls=$(cat "$root/tmp/calls")
    [ "$calls" = "$(printf '%s\n' "$@")" ] || fail "$title: systemctl was called with: $calls"
    if [ -e "$root/tmp/data.sums" ]; then
        inside sha256sum --check --quiet /tmp/data.sums || fail "$title: data was lost"
    fi
    echo "ok: $title"
}

check_installed() {
    damage=$(inside dpkg --verify flowmon)
    [ -z "$damage" ] || fail "files differ from the package: $damage"
    inside flowmon --read /var/lib/flowmon/eth0/day.summary --format csv >/dev/null || fail "the summary is unreadable"
}

# systemd-analyze only warns of a setting that it does not know, so any word from it is a failure.
check_units() {
    inside install -D /usr/share/doc/flowmon/contrib/systemd/owners.conf -m 644 \
        /etc/systemd/system/flowmon@eth1.service.d/owners.conf
    complaints=$(inside systemd-analyze verify --man=no --recursive-errors=no \
        flowmon@eth0.service flowmon@eth1.service flowmon-collector.service 2>&1) || fail "$complaints"
    [ -z "$complaints" ] || fail "$complaints"
    echo "ok: systemd accepts the units and the drop-in"
}

sample=$(dirname "$0")/../captures/sample.pcap.gz
make_root
make_old_package
cp "$package" "$root/tmp/new.deb"

step 'installing starts nothing' '--install /tmp/new.deb' "$RELOAD"
make_data
check_installed
check_units

step 'an upgrade restarts what runs, and stops nothing' '--install /tmp/new.deb' "$RELOAD" "try-restart $SERVICES"
step 'removal stops the services' '--remove flowmon' "stop $SERVICES" "$RELOAD"
[ ! -e "$root/usr/bin/flowmon" ] || fail "removal left the binary"
[ -L "$root$WANTS/flowmon@eth0.service" ] || fail "removal disabled a service"

step 'a purge keeps the data' '--purge flowmon' "$RELOAD"
[ -z "$(find "$root$WANTS" -name 'flowmon*')" ] || fail "the purge left a service enabled"
[ -L "$root$WANTS/other.service" ] || fail "the purge disabled another package's service"

step 'a package without scripts installs' '--install /tmp/old.deb'
step 'an upgrade from it restarts what runs' '--install /tmp/new.deb' "$RELOAD" "try-restart $SERVICES"
check_installed

touch "$root/tmp/systemctl-fails"
step 'a failing systemctl blocks no upgrade' '--install /tmp/new.deb' "$RELOAD" "try-restart $SERVICES"
step 'a failing systemctl blocks no purge' '--purge flowmon' "stop $SERVICES" "$RELOAD" "$RELOAD"

rm -r "$root/run/systemd"
step 'it installs without systemd' '--install /tmp/new.deb'
step 'it upgrades without systemd' '--install /tmp/new.deb'
step 'it is purged without systemd' '--purge flowmon'
