#!/bin/sh
# Measures the edge with dcmtk's storescu, on loopback. Run "make build" first.
#
#   bench/edge.sh speed [ROUNDS]   the CT workload, against Orthanc; needs RINGFENCE_SHARED, or WORKLOAD=folder
#   bench/edge.sh memory           peak memory on a 2 GB capture, and with 100,000 waiting; needs 8 GB of disk
#   bench/edge.sh desk             peak memory with the desk, a scanner and a recording all in use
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

at_desk() { "$bin/ringfence-edge" desk "$@"; }
is_streaming() { at_desk zone list | grep -q 'level of sound'; }

desk() {
	export RINGFENCE_EDGE_HTTP_LISTEN=127.0.0.1:$((port + 5)) RINGFENCE_DESK_URL=http://127.0.0.1:$((port + 5))
	site
	RINGFENCE_DESK_TOKEN=$("$bin/ringfence" device desk-code | at_desk sign-in)
	export RINGFENCE_DESK_TOKEN
	zone=$(at_desk zone add Room)
	for text in notice disclosure; do echo "Sound is measured here." | at_desk zone $text Room; done
	at_desk zone on Room
	{
		printf 'RIFF\377\377\377\377WAVEfmt \020\0\0\0\1\0\1\0\200\076\0\0\0\175\0\0\2\0\020\0data\377\377\377\377'
		while [ ! -e "$work/done" ] && head -c 32000 /dev/urandom; do sleep 0.1; done
	} | curl --silent --noproxy '*' --oauth2-bearer "$RINGFENCE_DESK_TOKEN" -X POST -T - "$RINGFENCE_DESK_URL/v1/zones/$zone/stream" >/dev/null &
	await $receiver is_streaming
	image 524288
	for patient in $(seq 10); do
		at_desk patients >/dev/null 2>&1
		session=$(printf '{"patient": {"id": "%d", "name": "SYNTHETIC^DESK"}}' "$patient" | at_desk open 2>/dev/null)
		at_desk zone record Room --session "$session" --all-told >/dev/null
		findscu --quiet --worklist --key PatientName 127.0.0.1 "$port"
		invent --repeat 50 127.0.0.1 "$port" "$work/image" &
		senders=$!
		for photo in 1 2 3 4; do
			head -c 8000000 /dev/urandom >"$work/photo$photo"
			at_desk photo --session "$session" "$work/photo$photo" >/dev/null &
			senders="$senders $!"
		done
		for sender in $senders; do at_desk status >/dev/null; wait "$sender"; done
		at_desk close >/dev/null
		await $receiver is_streaming
	done
	touch "$work/done"
	await $receiver drained
	peak $receiver "10 sessions, each with a recording, 50 images and 4 photos of 8 MB at once"
}

case ${1:-} in
speed) speed "${2:-3}" ;;
memory) memory ;;
desk) desk ;;
*) sed -n '2,6s/^# \{0,1\}//p' "$0" >&2; exit 2 ;;
esac
