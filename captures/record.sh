#!/usr/bin/env bash
# Records sample.pcap.gz between two network namespaces that have no way out.
# Needs root, iproute2, iperf3, ping, tcpdump and gzip.
set -euo pipefail

folder=$(dirname "$(realpath "$0")")
office=flowmon-office-$$
world=flowmon-world-$$
raw=$(mktemp)

in_office() { ip netns exec "$office" "$@"; }
in_world() { ip netns exec "$world" "$@"; }

clean_up() {
    for namespace in "$office" "$world"; do
        ip netns pids "$namespace" | xargs --no-run-if-empty kill
        ip netns delete "$namespace"
    done
    rm -f "$raw"
}

# transfer DELAY CLIENT SERVER PORT IPERF3-FLAGS...
transfer() {
    local delay=$1 client=$2 server=$3 port=$4
    shift 4
    in_world iperf3 --server --one-off --bind "$server" --port "$port" >/dev/null &
    sleep "$delay"
    in_office iperf3 --client "$server" --bind "$client" --port "$port" "$@" >/dev/null
}

# Short requests, each from a new port.
lookups() {
    for _ in $(seq 60); do
        echo "a small question" >/dev/udp/198.51.100.53/53
        sleep 0.3
    done
}

# Far more flows than the heavy table holds, each just large enough to overflow a 4-bit counter.
# shellcheck disable=SC2317  # Called in the other namespace.
scan() {
    for port in $(seq 10000 23999); do
        for _ in {1..15}; do printf x; done >"/dev/udp/2001:db8:1::10/$port" 2>/dev/null || true
        if ((port % 100 == 0)); then sleep 0.03; fi
    done
}

ip netns add "$office"
ip netns add "$world"
trap clean_up EXIT
ip link add uplink netns "$office" type veth peer name uplink netns "$world"
for address in 192.0.2.{10,11,12,13}/24; do in_office ip address add "$address" dev uplink; done
for address in 198.51.100.{7,22,53,80}/24; do in_world ip address add "$address" dev uplink; done
in_office ip address add 2001:db8:1::10/32 dev uplink nodad
in_world ip address add 2001:db8:2::443/32 dev uplink nodad
for namespace in "$office" "$world"; do
    ip -netns "$namespace" link set uplink up
    ip -netns "$namespace" route add default dev uplink
done

ip netns exec "$office" tcpdump -i uplink --snapshot-length 74 --buffer-size 65536 -w - >"$raw" 2>/dev/null &
recorder=$!
sleep 2

jobs=()
transfer 0.3 192.0.2.10 198.51.100.80 443 --reverse --bitrate 24M --time 20 --length 512K & jobs+=($!)
transfer 5 192.0.2.11 198.51.100.7 2049 --bitrate 60M --time 6 --length 1M & jobs+=($!)
transfer 1 2001:db8:1::10 2001:db8:2::443 443 --reverse --bitrate 10M --time 19 --length 256K & jobs+=($!)
transfer 2 192.0.2.12 198.51.100.22 22 --bitrate 3M --time 15 & jobs+=($!)
transfer 0.5 192.0.2.13 198.51.100.7 3478 --udp --bitrate 200K --time 19 & jobs+=($!)
in_office ping -c 20 198.51.100.7 >/dev/null & jobs+=($!)
in_office bash -c "$(declare -f lookups); lookups" & jobs+=($!)
sleep 8
in_world bash -c "$(declare -f scan); scan"
wait "${jobs[@]}"

sleep 1
kill -INT "$recorder"
wait "$recorder"
gzip --best --no-name <"$raw" >"$folder/sample.pcap.gz"
