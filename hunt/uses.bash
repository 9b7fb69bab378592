# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The words of the commands in modules.toml. A command stops at its first failure.
set -e

# shellcheck disable=SC2034
KEY=000102030405060708090a0b0c0d0e0f

# An emulated CPU starts busybox much sooner than the full programs.
for applet in cat cp dd ln ls mkdir mount mv ping rm rmdir sync truncate umount usleep; do
	eval "$applet() { busybox $applet \"\$@\"; }"
done

undo_all() {
	local status=$? text
	for text in "${undoing[@]}"; do
		eval "$text" || status=1
	done
	exit "$status"
}

# undo TEXT: runs it when the command ends, however that does. The latest runs first.
undo() {
	undoing=("$*" "${undoing[@]}")
	trap undo_all EXIT
}

# soon COMMAND...: waits until it succeeds, for three seconds at the most.
soon() {
	for _ in {1..15}; do
		"$@" && return
		usleep 200000
	done
	return 1
}

# put FILE TEXT
put() { echo "$2" >"$1"; }

# batch PROGRAM LINE...: for ip, tc and bridge.
batch() { "$1" -batch - < <(printf '%s\n' "${@:2}"); }

# calls NAME [ARGUMENT...]: a function of calls.py.
calls() { python3 -IS "$TOP/hunt/calls.py" "$@"; }

# Networks

# Makes the link "near" at 192.0.2.1. Its other end is "far" at 192.0.2.2, in the namespace "peer".
pair() {
	batch ip 'link set lo up' 'netns add peer' \
		'link add near numtxqueues 4 type veth peer far netns peer' \
		'address add 192.0.2.1/24 dev near' 'link set near up'
	ip -netns peer -batch - <<<$'address add 192.0.2.2/24 dev far\nlink set far up'
}

# Makes the links "port0" and "port1", which are down and have no address.
ports() { batch ip 'link set lo up' 'link add port0 type veth peer port1'; }

reach() { ping -c 1 -W 1 -s 2000 "${1:-192.0.2.2}"; }

# emit LINK: sends a packet that nobody answers.
emit() {
	batch ip "address add 198.51.100.1/24 dev $1" "link set $1 up" "link show $1"
	echo hello >/dev/udp/198.51.100.2/9
}

# link TEXT [LINE...]: adds the link "it", gives the lines to ip, and sends a packet.
link() {
	undo ip link del it
	batch ip "link add name it $1" "${@:2}"
	emit it
}

# qdisc TEXT [LINE...]: adds it to "near" as 1:, gives the lines to tc, and sends a packet.
qdisc() {
	undo tc qdisc del dev near root
	batch tc "qdisc add dev near root handle 1: $1" "${@:2}" 'qdisc show dev near'
	reach
}

# filter TEXT...: adds each to what "near" sends, and sends a packet.
filter() { qdisc prio "${@/#/filter add dev near parent 1: protocol ip }" 'filter show dev near'; }

action() {
	undo tc qdisc del dev near clsact
	batch tc 'qdisc add dev near clsact' "filter add dev near egress protocol ip matchall action $1"
	ping -c 1 -W 1 192.0.2.2
}

# rules TEXT: for the packets that go out.
rules() {
	undo nft flush ruleset
	nft "table ip it { chain out { type filter hook output priority 0; $1; }; }"
	reach
}

# match ARGUMENT...: the same for iptables.
match() {
	undo iptables-legacy -F
	iptables-legacy -A OUTPUT "$@"
	reach
}

# members TYPE MEMBER...: fills and lists an IP set.
members() {
	undo ipset destroy
	printf '%s\n' "create it $1" "${@:2}" 'list it' | sed '1!{$!s/^/add it /}' | ipset restore
}

# transform PROTOCOL ALGORITHM...: for the packets to a loopback address and back.
transform() {
	undo "batch ip 'xfrm policy flush' 'xfrm state flush'"
	batch ip 'link set lo up' "xfrm state add src 127.0.0.1 dst 127.0.0.1 spi 256 proto $*" \
		"xfrm policy add src 127.0.0.1 dst 127.0.0.1 dir out tmpl proto $1 level use"
	put /proc/sys/net/ipv4/conf/lo/disable_xfrm 0
	reach 127.0.0.1
}

# The emulated card is connected to nothing.
card() {
	soon test -e /sys/class/net/eth0
	undo ip link set eth0 down
	emit eth0
	ip link set eth0 mtu 1400
	[[ -z $* ]] || ethtool "$@"
}

# Disks and filesystems

# Makes /dev/ram0 to /dev/ram3.
disks() { modprobe brd rd_nr=4 rd_size=$((${1:-16} * 1024)); }

blank() { for disk in /dev/ram[0-3]; do dd if=/dev/zero of="$disk" bs=64k count=1; done; }

# transfer DEVICE: writes and reads it.
transfer() {
	soon test -b "$1"
	dd if=/bin/busybox of="$1" bs=16k count=4 conv=fsync
	dd if="$1" of=/dev/null bs=16k count=4 iflag=direct
}

# map TABLE [NAME]: makes a mapped device of 4 MiB.
map() {
	undo dmsetup remove --retry "${2:-it}"
	dmsetup create "${2:-it}" --table "0 8192 $1"
}

target() {
	map "$1"
	transfer /dev/mapper/it
}

# array LEVEL DISKS
array() {
	undo mdadm --stop /dev/md0
	mdadm --create /dev/md0 --run --assume-clean --bitmap=none --level="$1" --raid-devices="$2" /dev/ram[0-$(($2 - 1))]
	transfer /dev/md0
}

# image MIB COMMAND...: the command makes a filesystem in the file "image".
image() {
	disks "$1"
	truncate -s "$1M" image
	"${@:2}"
	mkdir mnt
}

# Makes the folder "tree", for a filesystem that cannot be written.
tree() {
	mkdir -p tree/folder
	dd if=/bin/busybox of=tree/folder/a-file-with-a-long-name bs=64k count=3
	ln -s folder tree/link
}

# mounted TYPE [OPTIONS [DEVICE]]: by default a fresh copy of the image, so that no run spoils the next.
mounted() {
	if [[ -z ${3:-} ]]; then
		/usr/bin/dd if=image of=/dev/ram0 bs=1M
	fi
	mkdir -p mnt
	mount -i -t "$1" -o "${2:-rw}" "${3:-/dev/ram0}" mnt
	undo umount mnt
}

reads() {
	mounted "$1" ro
	ls -lR mnt
	cat mnt/folder/* >/dev/null
}

writes() {
	mounted "$@"
	mkdir mnt/folder
	dd if=/bin/busybox of=mnt/folder/first bs=32k count=2 conv=fsync
	mv mnt/folder/first mnt/second
	ls -lR mnt
	cat mnt/second >/dev/null
	rm -r mnt/second mnt/folder
}

# Other devices

# item PATH: makes it in configfs.
item() {
	[[ -e /sys/kernel/config/${1%%/*} ]] || mount -t configfs none /sys/kernel/config
	mkdir "/sys/kernel/config/$1"
	undo rmdir "/sys/kernel/config/$1"
}

# opens DEVICE...
opens() {
	for device; do
		soon test -e "$device"
		: <"$device"
	done
}

# Plays a moment of noise through the OSS interface.
plays() {
	soon test -e /dev/dsp
	dd if=/bin/busybox of=/dev/dsp bs=512 count=1
}
