#!/bin/sh
# Measures a site on its embedded defaults, from storescu to Ring 2. Run "make build" first.
#
#   bench/site.sh speed [ROUNDS]   the CT workload, against Orthanc; needs RINGFENCE_SHARED, or WORKLOAD=folder
#   bench/site.sh growth           once and ten times as many captures, then single ones; needs 25 GB of disk
#   bench/site.sh viewer           the worklist, the first image, the mount and the cloud's tables, with 100,000 captures
. "$(dirname "$0")/harness.sh"

export RINGFENCE_URL=https://127.0.0.1:$((port + 3)) RINGFENCE_CA_FILE=$work/run/site/workstation/ca.pem

token() { sed -n "s/.*\"$1\": *\"\([^\"]*\)\".*/\1/p" "$work/run/site/access.json"; }

site() { fresh; roles; }

roles() {
	workstation; edge
	RINGFENCE_TOKEN=$(token clinician)
	export RINGFENCE_TOKEN
}

api() { curl --silent --fail --noproxy '*' --cacert "$RINGFENCE_CA_FILE" --oauth2-bearer "$RINGFENCE_TOKEN" "$@"; }

# await_ring2 SLICES PAUSE. Listing costs less than asking, so it first waits for each slice's record and map.
await_ring2() {
	until [ "$(ls -U "$work"/run/site/cloud/store/ring2-* 2>/dev/null | wc -l)" -ge $((2 * $1)) ]; do
		kill -0 "$station" && sleep "$2"
	done
	until api "$RINGFENCE_URL/v1/status" | grep -q "\"ring2\":$1[,}]"; do kill -0 "$station" && sleep 0.02; done
}

processor() { awk -v name="$2" -v hz="$(getconf CLK_TCK)" '{ printf "  %s used %.1f s of processor time\n", name, ($14 + $15) / hz }' "/proc/$1/stat"; }

# Two studies at a time, so that Orthanc has both cores too.
anonymise() {
	studies=http://127.0.0.1:$((port + 5))/studies
	curl --silent --fail --noproxy '*' $studies | tr -d '[]", ' | grep . |
		xargs -P 2 -I {} curl --silent --fail --noproxy '*' --output /dev/null --data-raw '{ }' "$studies/{}/anonymize"
}

speed() {
	use_workload
	for _ in $(seq "$1"); do
		fresh; orthanc; timed orthanc-stored; anonymise; note orthanc-anonymised; same "$(count "$work/run/orthanc" '*-*-*-*')" $((2 * files))
		site; timed acknowledged; await_ring2 "$files" 0.2; note in-ring2
	done
	echo "$files images from storescu; median of $1 rounds, in turn"
	for name in orthanc-stored orthanc-anonymised acknowledged in-ring2; do
		awk -v name=$name -v ms="$(median $name)" -v all="$(xargs <"$work/$name")" 'BEGIN { printf "%-19s %6.2f s  (ms: %s)\n", name, ms / 1000, all }'
	done
	awk -v ms="$(median in-ring2)" -v peer="$(median orthanc-anonymised)" 'BEGIN { printf "%.2f times as fast as Orthanc\n", peer / ms }'
	processor "$receiver" "the edge"; processor "$station" "the workstation"
}

# invent ARGS... sends new instances, with a new patient for each 100.
invent() { storescu --invent-instance --invent-series 100 --invent-study 1 --invent-patient 1 "$@"; }

growth() {
	use_workload
	for times in 1 10; do
		site; sync
		started=$(date +%s%N)
		invent --repeat $times --scan-directories --recurse 127.0.0.1 "$port" "$workload"
		await_ring2 $((times * files)) 0.$((times / 3 + 1)); note $times-times
		awk -v n=$((times * files)) '{ printf "%d captures: %.2f ms each\n", n, $1 / n }' "$work/$times-times"
		peak "$receiver" "the edge"; peak "$station" "the workstation"
	done
	for n in $(seq 11); do
		sleep 1
		invent 127.0.0.1 "$port" "$(find "$workload" -type f | head -n 1)"
		started=$(date +%s%N)
		await_ring2 $((10 * files + n)) 0.02; note single
	done
	echo "a single capture, from the end of its association to Ring 2: $(median single) ms, and at most $(sort -n "$work/single" | tail -n 1)"
}

settled() { api "$RINGFENCE_URL/v1/status" | grep '"pending":0[,}]' | grep -q "\"ring1\":$1[,}]" || { sleep 2 && false; }; }

# read_mount WHAT TESTS... reads the files that find's tests choose.
read_mount() {
	what=$1
	shift
	find "$work/mount" "$@" -print0 >"$work/list"
	started=$(date +%s%N)
	bytes=$(xargs -0 cat <"$work/list" | wc -c)
	echo "the mount reads $what at $((bytes * 1000 / ($(date +%s%N) - started))) MB/s"
}

viewer() {
	use_workload
	go build -C "$(dirname "$0")/viewer" -o "$work/viewer"
	# It is filled in memory, which spares half a million syncs, and measured on disk after a restart.
	fresh
	ram=$(mktemp -d /dev/shm/ringfence.XXXXXX)
	mv "$work/run/site" "$ram" && ln -s "$ram/site" "$work/run/site"
	roles
	# The CT studies are the oldest, so a search for them passes all the others.
	storescu --scan-directories --recurse 127.0.0.1 "$port" "$workload"
	image 536870912; invent 127.0.0.1 "$port" "$work/image"
	await "$station" settled $((files + 1))
	"$work/viewer" --fill $((99999 - files))
	await "$station" settled 100000
	peak "$station" "the workstation, with 100,000 captures"
	stop; rm "$work/run/site" "$work/run/workstation.log"; mv "$ram/site" "$work/run"; sync
	workstation
	mkdir "$work/mount"
	"$bin/ringfence" mount "$work/mount" >"$work/run/mount.log" &
	running="$! $running"
	await $! grep -q Mounted "$work/run/mount.log"
	read_mount "a file of 512 MiB" -type f -size +100M
	read_mount "the CT slices" -type f -path '*Workload*'
	"$work/viewer" || missed=1
	tables
	[ -z "${missed:-}" ]
}

# A summary makes a cloud worker build its tables from every record.
tables() {
	RINGFENCE_CLOUD_TEMPORAL_ADDRESS=$RINGFENCE_WORKSTATION_TEMPORAL_LISTEN "$bin/ringfenced" cloud --config "$work/run/site/cloud/cloud.toml" 2>"$work/run/cloud.log" &
	worker=$! running="$! $running"
	RINGFENCE_TOKEN=$(token admin)
	api --request POST --output /dev/null "$RINGFENCE_URL/v1/releases"
	until api "$RINGFENCE_URL/v1/releases" | grep -q '"state":"published"'; do kill -0 "$worker" && sleep 1; done
	processor "$worker" "for its tables and a summary, the cloud worker"
	peak "$worker" "the cloud worker"
}

case ${1:-} in
speed) speed "${2:-3}" ;;
growth) growth ;;
viewer) viewer ;;
*) sed -n '2,6s/^# \{0,1\}//p' "$0" >&2; exit 2 ;;
esac
