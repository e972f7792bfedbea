#!/bin/sh
# Measures cat through the mount, on a site with its embedded defaults. Run "make build" first.
#
#   bench/mount.sh [ROUNDS]   the CT workload and one large file; needs FUSE, and RINGFENCE_SHARED or WORKLOAD=folder
. "$(dirname "$0")/harness.sh"

rounds=${1:-3}
target=200 # MB/s, for the slices

ticks() { awk '{ print $14 + $15 }' "/proc/$1/stat"; }

# measure WHAT LEAST_BYTES TESTS... reads the files that find's tests choose, and sets rate.
measure() {
	what=$1 least=$2
	shift 2
	find "$work/mount" -type f "$@" -print0 >"$work/list"
	rm -f "$work/read"
	started=$(date +%s%N)
	bytes=$(xargs -0 cat <"$work/list" | wc -c)
	[ "$bytes" -ge "$least" ] || { echo "read $bytes bytes of $least" >&2; exit 1; }
	echo "through a pipe that counts its bytes, $what: $((bytes * 1000 / ($(date +%s%N) - started))) MB/s"
	mount_before=$(ticks "$mount") station_before=$(ticks "$station")
	for _ in $(seq "$rounds"); do
		started=$(date +%s%N)
		xargs -0 cat <"$work/list" >/dev/null
		note read
	done
	rate=$(awk -v bytes="$bytes" -v ms="$(median read)" 'BEGIN { printf "%d", bytes / ms / 1000 }')
	echo "the mount reads $what at $rate MB/s  (ms: $(xargs <"$work/read"))"
	awk -v mount=$(($(ticks "$mount") - mount_before)) -v station=$(($(ticks "$station") - station_before)) \
		-v scale=$((rounds * bytes * $(getconf CLK_TCK) / 1000000)) \
		'BEGIN { printf "  for each GB, the mount used %.2f s of processor time, and the workstation %.2f s\n", mount * 1000 / scale, station * 1000 / scale }'
}

use_workload
site
storescu --scan-directories --recurse 127.0.0.1 "$port" "$workload"
image 536870912; invent 127.0.0.1 "$port" "$work/image"
await "$station" settled $((files + 1))
sync
mkdir "$work/mount"
"$bin/ringfence" mount "$work/mount" >"$work/run/mount.log" &
mount=$! running="$! $running"
await $mount grep -q Mounted "$work/run/mount.log"
same "$(count "$work/mount" '*')" $((files + 1))

measure "a file of 512 MiB" 536870912 -size +100M
# A file's header is written anew on arrival, so the slices may be a little smaller than they were sent.
measure "$files CT slices" $(($(du -sb "$workload" | cut -f 1) * 99 / 100)) -size -101M
peak "$mount" "the mount"
[ "$rate" -ge $target ] || { echo "missed: the slices are to be read at $target MB/s or more" >&2; exit 1; }
