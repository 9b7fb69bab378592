# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2016
# The work whose growth `share` measures. Each has NAME_begin, NAME_work COUNT and NAME_end.

FOLDER=/tmp/share

idle_begin() { :; }
idle_work() { :; }
idle_end() { :; }

conntrack_begin() {
	modprobe -a nf_tables nf_conntrack nft_ct
	ip link set lo up
	nft -f - <<-END
		table ip share {
			chain out {
				type filter hook output priority 0
				ct state invalid drop
			}
		}
	END
	echo 86400 >/proc/sys/net/netfilter/nf_conntrack_udp_timeout
}

# Each datagram goes to another port, and so starts a flow of its own.
conntrack_work() {
	perl -MSocket -e 'socket(my $socket, AF_INET, SOCK_DGRAM, 0) or die $!;
		send($socket, "x", 0, pack_sockaddr_in($_, INADDR_LOOPBACK)) or die $! for 1 .. shift' "$1"
	(($(</proc/sys/net/netfilter/nf_conntrack_count) == $1)) || die "conntrack has not kept $1 flows"
}

conntrack_end() {
	nft delete table ip share
	remove nft_ct nf_conntrack
}

nft_begin() {
	modprobe nf_tables
	nft 'add table ip share; add set ip share addresses { type ipv4_addr; }'
}

nft_work() {
	perl -e 'print "add element ip share addresses { ", join(", ", map { 0x0a000000 + $_ } 1 .. shift), " }\n"' "$1" |
		nft -f -
}

nft_end() { nft delete table ip share; }

# make_files FOLDER COUNT: of 1 KiB each.
make_files() {
	perl -e 'for (1 .. $ARGV[1]) { open(my $file, ">", "$ARGV[0]/$_") or die $!; print $file "x" x 1024 }' "$@"
}

ext4_begin() {
	modprobe -a loop ext4
	mkdir -p $FOLDER/mounted
	truncate -s 300M $FOLDER/image
	# Otherwise a thread would go on writing inode tables during the measurement.
	mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 $FOLDER/image
	mount -o loop $FOLDER/image $FOLDER/mounted
}

ext4_work() {
	make_files $FOLDER/mounted "$1"
	sync -f $FOLDER/mounted
}

ext4_end() {
	umount $FOLDER/mounted
	rm -r $FOLDER
}

overlay_begin() {
	modprobe overlay
	mkdir -p $FOLDER/{lower,upper,work,mounted}
	make_files $FOLDER/lower "$1"
	mount -t overlay -o lowerdir=$FOLDER/lower,upperdir=$FOLDER/upper,workdir=$FOLDER/work overlay $FOLDER/mounted
}

overlay_work() { perl -e 'stat "$ARGV[0]/$_" or die $! for 1 .. $ARGV[1]' $FOLDER/mounted "$1"; }
overlay_end() { ext4_end; }

# The guest has one card for each driver, on a hub that leads nowhere.
card_up() {
	modprobe "$1"
	ip link set eth0 up
	wait_until has_carrier
}

has_carrier() { (($(</sys/class/net/eth0/carrier))); }

e1000e_begin() { :; }
e1000e_work() { card_up e1000e; }
e1000e_end() { remove e1000e; }

virtio_net_begin() { :; }
virtio_net_work() { card_up virtio_net; }
virtio_net_end() { remove virtio_net net_failover failover; }

remove() {
	local module
	for module; do
		wait_until rmmod "$module"
	done
}
