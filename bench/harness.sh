# What the benchmarks share: they start the built programs on loopback, in a folder that is then removed.
set -eu
bin=${BIN:-$(cd "$(dirname "$0")/../bin" && pwd)}
port=${PORT:-24100} # and the five after it
PATH=$PATH:/usr/sbin
export TCP_NODELAY=1
work=$(mktemp -d)
running= ram=
trap 'stop; rm -rf "$work" ${ram:+"$ram"}' EXIT
trap 'exit 1' INT TERM

export RINGFENCE_EDGE_DICOM_LISTEN=127.0.0.1:$port RINGFENCE_EDGE_WORKSTATION_URL=https://127.0.0.1:$((port + 1))
export RINGFENCE_EDGE_MQTT_ADDRESS=127.0.0.1:$((port + 2)) RINGFENCE_WORKSTATION_INTAKE_LISTEN=127.0.0.1:$((port + 1))
export RINGFENCE_WORKSTATION_MQTT_LISTEN=127.0.0.1:$((port + 2)) RINGFENCE_WORKSTATION_API_LISTEN=127.0.0.1:$((port + 3))
export RINGFENCE_WORKSTATION_TEMPORAL_LISTEN=127.0.0.1:$((port + 4))

# await PID COMMAND... repeats the command until it succeeds, for as long as the process lives.
await() {
	pid=$1
	shift
	until "$@" >/dev/null 2>&1; do
		kill -0 "$pid" 2>/dev/null || { cat "$work"/run/*.log >&2; exit 1; }
		sleep 0.1
	done
}

stop() {
	for pid in $running; do kill "$pid" 2>/dev/null && wait "$pid" 2>/dev/null || :; done
	running=
}

fresh() {
	stop
	# Earlier rounds stay until the end: on ext4, many files just deleted slow the making of new ones.
	ln -sfn "$(mktemp -d "$work/round.XXXXXX")" "$work/run"
	"$bin/ringfenced" init "$work/run/site" >/dev/null
}

receiver() {
	"$@" 2>>"$work/run/receiver.log" &
	receiver=$! running="$! $running"
	await $receiver echoscu 127.0.0.1 "$port"
}

edge() { receiver "$bin/ringfence-edge" run --config "$work/run/site/edge/edge.toml"; }

workstation() {
	"$bin/ringfenced" workstation --config "$work/run/site/workstation/workstation.toml" 2>"$work/run/workstation.log" &
	station=$! running="$running $!"
	await $station grep -q 'workstation started' "$work/run/workstation.log"
}

# Everything but the ports and the folders is Orthanc's default, which syncs.
orthanc() {
	printf '{"StorageDirectory": "%s", "DicomPort": %d, "HttpPort": %d}' "$work/run/orthanc" "$port" $((port + 5)) >"$work/run/orthanc.json"
	receiver Orthanc "$work/run/orthanc.json"
}

count() { find "$1" -type f -name "$2" | wc -l; }
waiting() { find "$work/run/site/edge/data/spool" -maxdepth 1 -name '*.*' | wc -l; }
drained() { [ "$(waiting)" = 0 ] || { sleep 0.2 && false; }; }
in_ring1() { count "$work/run/site/workstation/store" '[0-9a-f]*'; }
same() { [ "$1" = "$2" ] || { echo "expected $2 captures, found $1" >&2; exit 1; }; }

timed() {
	sync
	started=$(date +%s%N)
	storescu --scan-directories --recurse 127.0.0.1 "$port" "$workload"
	note "$1"
}

note() { echo $((($(date +%s%N) - started) / 1000000)) >>"$work/$1"; }

use_workload() {
	workload=${WORKLOAD:-$work/workload}
	[ -d "$workload" ] || /usr/bin/python3 -B "${RINGFENCE_SHARED:?names the shared test files}/tools/make_ct_workload.py" "$workload" >/dev/null
	files=$(count "$workload" '*')
}

# peak PID WHAT
peak() { awk -v what="$2" '/^VmHWM/ { printf "%5.1f MB at the peak  %s\n", $2 * 1024 / 1e6, what }' "/proc/$1/status"; }

# image BYTES writes a secondary capture with so many bytes of pixel data.
image() {
	truncate -s "$1" "$work/pixels"
	printf '(0008,0016) UI =SecondaryCaptureImageStorage\n(0008,0018) UI [2.25.1]\n(7fe0,0010) OW =%s\n' "$work/pixels" >"$work/dump"
	# storescu invents values only for attributes that are there.
	printf '(0010,0010) PN [A]\n(0010,0020) LO [1]\n(0020,000d) UI [2.25.2]\n(0020,000e) UI [2.25.3]\n(0020,0010) SH [1]\n(0020,0011) IS [1]\n(0020,0013) IS [1]\n' >>"$work/dump"
	dump2dcm +te "$work/dump" "$work/image"
}

median() { sort -n "$work/$1" | awk '{ times[NR] = $1 } END { print (times[int((NR + 1) / 2)] + times[int(NR / 2) + 1]) / 2 }'; }

export RINGFENCE_URL=https://127.0.0.1:$((port + 3)) RINGFENCE_CA_FILE=$work/run/site/workstation/ca.pem

token() { sed -n "s/.*\"$1\": *\"\([^\"]*\)\".*/\1/p" "$work/run/site/access.json"; }

site() { fresh; roles; }

roles() {
	workstation; edge
	RINGFENCE_TOKEN=$(token clinician)
	export RINGFENCE_TOKEN
}

api() { curl --silent --fail --noproxy '*' --cacert "$RINGFENCE_CA_FILE" --oauth2-bearer "$RINGFENCE_TOKEN" "$@"; }

processor() { awk -v name="$2" -v hz="$(getconf CLK_TCK)" '{ printf "  %s used %.1f s of processor time\n", name, ($14 + $15) / hz }' "/proc/$1/stat"; }

settled() { api "$RINGFENCE_URL/v1/status" | grep '"pending":0[,}]' | grep -q "\"ring1\":$1[,}]" || { sleep 2 && false; }; }

# invent ARGS... sends new instances, with a new patient for each 100.
invent() { storescu --invent-instance --invent-series 100 --invent-study 1 --invent-patient 1 "$@"; }
