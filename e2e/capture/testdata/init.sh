#!/bin/busybox sh
# The first process of the virtual machine. vda is blank, vdb holds data, and vdc takes a copy of the spool.
/bin/busybox --install -s /bin
export PATH=/bin:/usr/sbin:/sbin DM_DISABLE_UDEV=1
mkdir -p /proc /sys /run/cryptsetup /plain /lvm
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
for module in /modules/*; do insmod "$module"; done
ip link set lo up

# expect STATUS WORDS COMMAND...
expect() {
	status=$1 words=$2
	shift 2
	"$@" >/said 2>&1
	[ $? = "$status" ] && grep -q -- "$words" /said && return
	echo "FAILED: $*"
	cat /said
	poweroff -f
}

run="/edge run --config /site/edge.toml"
start() {
	: >/log
	RINGFENCE_EDGE_DATA_DIR=$1 $run 2>>/log &
	until grep -q 'edge started' /log; do
		expect 0 . sh -c "kill -0 $! && echo running || { cat /log; false; }"
		sleep 0.1
	done
}
upload() { wget -q -O - --header 'Authorization: Bearer camera' "$@" http://127.0.0.1:8480/v1/photos; }

if grep -q before_the_cut /proc/cmdline; then
	expect 1 'holds data' /edge volume create /dev/vdb --key-file /key
	expect 0 'is made' /edge volume create /dev/vdb --key-file /key --destroy-data

	# As LVM does it: a linear mapping, on top of the volume and then beside it.
	cryptsetup open --key-file /key /dev/vdb under
	dmsetup create logical --uuid LVM-0123 --table '0 40000 linear /dev/mapper/under 0'
	mkfs.ext4 -q -F /dev/mapper/logical && mount /dev/mapper/logical /lvm
	expect 0 'is on LUKS2' /edge volume check /lvm
	umount /lvm && dmsetup remove logical && cryptsetup close under

	mkfs.ext4 -q -F /dev/vdb && mount /dev/vdb /plain
	expect 1 'not on a LUKS2' /edge volume check /plain
	expect 1 'only on an encrypted volume' env RINGFENCE_EDGE_DATA_DIR=/plain/data $run
	expect 1 'free for use' /edge volume create /dev/vdb --key-file /key --destroy-data
	expect 1 '^0$' sh -c 'ls /plain | grep -c data'

	echo 'the key of this test' >/wrong
	expect 0 'is made' /edge volume create /dev/vda --key-file /key
	expect 1 'holds data' /edge volume create /dev/vda --key-file /key
	expect 1 'No key available' /edge volume open /dev/vda /srv --key-file /wrong
	expect 0 'is on LUKS2' /edge volume open /dev/vda /srv --key-file /key
	expect 0 'is on LUKS2' /edge volume open /dev/vda /srv --key-file /key
	dd if=/key of=/dev/vdc conv=fsync 2>/dev/null
	start /srv/data
	expect 1 'ok    volume' env RINGFENCE_EDGE_DATA_DIR=/srv/data /edge doctor --config /site/edge.toml

	dd if=/dev/zero of=/srv/ballast bs=1M 2>/dev/null
	truncate -s -3M /srv/ballast
	expect 1 507 upload --post-data 'on a full disk'
	rm /srv/ballast && sync

	for n in $(seq 1000); do
		upload --post-data "photo $n" >/dev/null && echo "ACKNOWLEDGED photo $n"
	done
else
	dd if=/dev/vdc of=/key bs=64 count=1 2>/dev/null
	expect 0 'is on LUKS2' /edge volume open /dev/vda /srv --key-file /key
	start /srv/data
	kill $! && wait $!
	tar -C /srv/data/spool -cf /dev/vdc .
	expect 0 'is closed' /edge volume close
	expect 1 'not on a LUKS2' /edge volume check /srv
	sync
	echo FINISHED
fi
poweroff -f
