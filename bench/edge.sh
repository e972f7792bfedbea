#!/bin/sh
# Measures the edge with dcmtk's storescu, on loopback. Run "make build" first.
#
#   bench/edge.sh speed [ROUNDS]   the CT workload, against Orthanc; needs RINGFENCE_SHARED, or WORKLOAD=folder
#   bench/edge.sh memory           peak memory on a 2 GB capture, and with 100,000 waiting; needs 8 GB of disk
. "$(dirname "$0")/harness.sh"

speed() {
	use_workload
	for _ in $(seq "$1"); do
		fresh; orthanc; timed orthanc; same "$(count "$work/run/orthanc" '*-*-*-*')" "$files"
		fresh; edge; timed edge; same "$(waiting)" "$files"
		fresh; workstation; edge; timed edge-and-workstation; await $receiver drained; note all-at-workstation; same "$(in_ring1)" "$files"
	done
	echo "$files images, until the last is acknowledged, or in the last row stored and checked; median of $1 rounds, in turn"
	for name in orthanc edge edge-and-workstation all-at-workstation; do
		awk -v name=$name -v ms="$(median $name)" -v peer="$(median orthanc)" -v all="$(xargs <"$work/$name")" \
			'BEGIN { printf "%-21s %6.2f s  %4.2f x Orthanc  (ms: %s)\n", name, ms / 1000, peer / ms, all }'
	done
}

memory() {
	fresh; workstation; edge
	image 2147483648
	storescu 127.0.0.1 "$port" "$work/image"
	await $receiver drained; same "$(in_ring1)" 1
	peak $receiver "taking and delivering one capture of 2 GiB"

	fresh; edge
	image 1024
	storescu --repeat 100000 127.0.0.1 "$port" "$work/image"
	same "$(waiting)" 100000
	peak $receiver "taking 100,000 captures with the link down"
	stop; workstation; edge
	await $receiver drained
	peak $receiver "starting with those waiting, and delivering them"
}

case ${1:-} in
speed) speed "${2:-3}" ;;
memory) memory ;;
*) sed -n '2,5s/^# \{0,1\}//p' "$0" >&2; exit 2 ;;
esac
