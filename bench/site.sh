#!/bin/sh
# Measures a site on its embedded defaults, from storescu to Ring 2. Run "make build" first.
#
#   bench/site.sh speed [ROUNDS]   the CT workload, against Orthanc; needs RINGFENCE_SHARED, or WORKLOAD=folder
#   bench/site.sh growth           once and ten times as many captures, then single ones; needs 25 GB of disk
#   bench/site.sh viewer           the worklist and the first image, with 100,000 captures
#   bench/site.sh drawing          from the click to the first slice drawn in Chromium, on a study of 500 slices
#   bench/site.sh cloud [STUDIES]  the cloud's tables and releases over 10,000 studies of 100 slices; with LONE=1, a document for each slice
. "$(dirname "$0")/harness.sh"

# await_ring2 SLICES PAUSE. Listing costs less than asking, so it first waits for the records and the maps of each series of 100.
await_ring2() {
	until [ "$(ls -U "$work"/run/site/cloud/store/ring2-* 2>/dev/null | wc -l)" -ge $((2 * $1 / 100)) ]; do
		kill -0 "$station" && sleep "$2"
	done
	until api "$RINGFENCE_URL/v1/status" | grep -q "\"ring2\":$1[,}]"; do kill -0 "$station" && sleep 0.02; done
}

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
	"$work/viewer"
}

drawing() {
	go build -C "$(dirname "$0")/viewer" -o "$work/viewer"
	fresh; workstation
	RINGFENCE_TOKEN=$(token clinician)
	export RINGFENCE_TOKEN
	"$work/viewer" --slices 500
	await "$station" settled 500
	api "$RINGFENCE_URL/v1/dicomweb/instances?limit=500" | jq -r '.[]."00081190".Value[0] + "/frames/1"' >"$work/frames"
	started=$(date +%s%N)
	# shellcheck disable=SC2046 # A word for each address.
	api $(cat "$work/frames") | wc -c >"$work/bytes"
	elapsed "$(wc -l <"$work/frames") frames by DICOMweb, a request for each; $(cat "$work/bytes") bytes"
	echo "load: $(cut -d ' ' -f 1-3 /proc/loadavg)"
	"$work/viewer" --draw
}

# workers COUNT CORES starts cloud workers, in the place of any that run.
workers() {
	for pid in ${workers:-}; do kill "$pid" && wait "$pid" && running=$(echo " $running " | sed "s/ $pid / /"); done
	workers=
	rm -f "$work"/run/cloud-*.log
	for n in $(seq "$1"); do
		GOMAXPROCS=$2 RINGFENCE_CLOUD_TEMPORAL_ADDRESS=$RINGFENCE_WORKSTATION_TEMPORAL_LISTEN \
			"$bin/ringfenced" cloud --config "$work/run/site/cloud/cloud.toml" 2>"$work/run/cloud-$n.log" &
		worker=$! workers="$workers $!" running="$! $running"
		await $worker grep -q 'cloud worker started' "$work/run/cloud-$n.log"
	done
}

parts_built() { for log in "$work"/run/cloud-*.log; do grep -c 'built a part' "$log" || :; done | xargs; }
elapsed() { echo "$((($(date +%s%N) - started) / 1000000)) ms  $1"; }
released() { api "$RINGFENCE_URL/v1/releases/$id" | grep -q "$1"; }

# refresh WHAT FLAGS...
refresh() {
	what=$1
	shift
	"$work/cloud" "$work/run/site" "$@" >"$work/refresh"
	echo "$(cat "$work/refresh") ms  $what; parts built so far, by worker: $(parts_built)"
}

cloud() {
	go build -C "$(dirname "$0")/cloud" -o "$work/cloud"
	fresh
	"$work/cloud" "$work/run/site" --fill "$1" ${LONE:+--lone}
	echo "$(($1 * 100)) slices in $(du -sm --apparent-size "$work/run/site/cloud/store" | cut -f 1) MiB"
	RINGFENCE_WORKSTATION_RELEASES_TABLE_READERS=$(grep -B 3 "^role = .admin" "$work/run/site/workstation/workstation.toml" | grep -o '^id = .[0-9a-f]*' | cut -c 7-)
	export RINGFENCE_WORKSTATION_RELEASES_TABLE_READERS
	sync; workstation
	# With a core each, a second worker adds what a second machine would.
	workers 1 1; refresh "the first refresh, by one worker on one core"
	workers 2 1; refresh "the same again, by two such workers" --after survey
	workers 1 "$(nproc)"; refresh "the same again, by one worker on every core" --after survey
	processor "$worker" "that worker"; peak "$worker" "that worker, so far"

	export RINGFENCE_TOKEN="$(token admin)"
	started=$(date +%s%N)
	id=$(api --request POST "$RINGFENCE_URL/v1/releases" | grep -o '"id":"[0-9a-f]*' | cut -c 7-)
	await "$worker" released '"state":"published"'; elapsed "a summary"
	cat >"$work/cohort.toml" <<-'END'
		title = "Fat by age and sex"
		licence = "CC0-1.0"
		kind = "cohort"
		cohort = { table = "studies" }
		columns = [{ name = "age", role = "quasi" }, { name = "sex", role = "quasi" }, { name = "weight_kg", role = "quasi" }, { name = "fat_cm3", role = "keep" }]
	END
	started=$(date +%s%N)
	id=$("$bin/ringfence" release order "$work/cohort.toml" | grep -o '[0-9a-f]\{32\}' | head -n 1)
	RINGFENCE_TOKEN=$(token auditor)
	"$bin/ringfence" release approve "$id" "$("$bin/ringfence" release preview "$id" | grep -o 'sha256:[0-9a-f]*' | head -n 1)" >/dev/null
	await "$worker" released '"state":"published"'; elapsed "a cohort of every study: ordered, previewed, approved and published"
	RINGFENCE_TOKEN=$(token admin) started=$(date +%s%N)
	"$bin/ringfence" pull table studies "$work/studies.csv" >/dev/null; elapsed "pull table studies"
	same $(($(wc -l <"$work/studies.csv") - 1)) "$1"

	for _ in $(seq 11); do "$work/cloud" "$work/run/site" --after study ${LONE:+--lone} >>"$work/study"; done
	echo "$(median study) ms  a refresh after one new study, and at most $(sort -n "$work/study" | tail -n 1); parts built so far: $(parts_built)"
	refresh "a refresh after an erasure" --after erasure
	refresh "a refresh with nothing new"
	peak "$worker" "that worker, in all"
	"$bin/ringfence" pull table studies "$work/after.csv" >/dev/null
	same $(($(wc -l <"$work/after.csv") - 1)) $(($1 + 11 - 1))
	if [ "$(median study)" -ge 1000 ] || ! awk '/^VmHWM/ { exit $2 * 1024 >= 300e6 }' "/proc/$worker/status"; then
		echo "missed: a refresh after one study is to take under a second, and the worker under 300 MB" >&2
		exit 1
	fi
}

case ${1:-} in
speed) speed "${2:-3}" ;;
growth) growth ;;
viewer) viewer ;;
drawing) drawing ;;
cloud) cloud "${2:-10000}" ;;
*) sed -n '2,8s/^# \{0,1\}//p' "$0" >&2; exit 2 ;;
esac
