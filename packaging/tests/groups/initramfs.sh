# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# `rust-slab enable` reaches the initramfs of each generator: guests boot from an ext4 disk.

INITRD=/boot/initrd.img-$RELEASE
INSTALLED=/lib/modules/$RELEASE/updates/rust_slab.ko

make_root_disk() {
	mkdir -p "$scratch"/disk/{bin,sbin,etc,dev,proc,run,sys}
	cp /usr/bin/busybox "$scratch/disk/bin/"
	cp -L /etc/os-release "$scratch/disk/etc/"
	install "$TOP/packaging/tests/root-init" "$scratch/disk/sbin/init"
	mkfs.ext4 -q -d "$scratch/disk" "$scratch/root.img" 32M
}

# The checkout's build stands in for that of DKMS, which the group `package` tests.
add_rust_slab() {
	install -D -m 644 "$TOP/build/$KERNEL-stock/modules/rust_slab.ko" "$SYSTEM$INSTALLED"
	on_system depmod "$RELEASE"
}

package_and_disk_are_ready() {
	"$TOP/scripts/build"
	make_root_disk
	on_system dpkg --remove "linux-headers-$RELEASE"
	install_package
}

installing_rewrites_the_released_file() {
	local command=/usr/share/rust-slab/rust-slab folder=$SYSTEM/etc/modprobe.d
	echo "install mbcache $command load --from-modprobe --debug=P mbcache \$CMDLINE_OPTS" \
		"|| modprobe --ignore-install mbcache \$CMDLINE_OPTS" >"$folder/zz-rust-slab-mbcache.conf"
	on_system "$command" --version
	on_system dpkg --install /tmp/package.deb
	test ! -e "$folder/zz-rust-slab-mbcache.conf"
	grep -E "^install [^ ]+ /usr/bin/rust-slab on-modprobe .*--debug=P'? mbcache" "$folder/00-rust-slab-mbcache.conf"
}

# use_generator PACKAGE: with only the drivers that the guest needs, for speed.
use_generator() {
	rm -f "$SYSTEM"/boot/*-"$RELEASE"
	on_system apt-get install -y --no-install-recommends "$1"
	mkdir -p "$SYSTEM"/etc/{initramfs-tools/conf.d,dracut.conf.d}
	printf '%s\n' MODULES=list COMPRESSLEVEL=1 RESUME=none >"$SYSTEM/etc/initramfs-tools/conf.d/test"
	printf '%s\n' virtio_blk ext4 >"$SYSTEM/etc/initramfs-tools/modules"
	# kernel-modules-extra adds every out-of-tree module, and so would hide a fault of our hook.
	printf '%s\n' hostonly=no compress=cat 'drivers="virtio_blk ext4"' \
		'omit_dracutmodules+=" kernel-modules-extra "' >"$SYSTEM/etc/dracut.conf.d/test.conf"
	cp "/lib/modules/$RELEASE/config" "$SYSTEM/boot/config-$RELEASE"
	touch "$SYSTEM/boot/vmlinuz-$RELEASE" "$SYSTEM$INITRD"
	add_rust_slab
}

# as_guest_kernel COMMAND...: the command takes the guest's kernel for the running one.
as_guest_kernel() {
	echo "$RELEASE" >"$SYSTEM/tmp/osrelease"
	# shellcheck disable=SC2016
	on_system unshare --mount sh -ec 'mount --bind /tmp/osrelease /proc/sys/kernel/osrelease; exec "$@"' sh "$@"
}

# boot [ARGUMENT...]: keeps the console's output for `said`.
boot() {
	timeout 900 qemu-system-x86_64 -machine q35 -cpu qemu64,+rdrand -m 1G -nodefaults -no-reboot \
		-display none -serial stdio -drive "file=$scratch/root.img,format=raw,if=virtio,snapshot=on" \
		-kernel "$("$TOP/scripts/vm/prepare" stock)/image" -initrd "$SYSTEM$INITRD" \
		-append "console=ttyS0 root=/dev/vda rw quiet panic=-1 no_timer_check cryptomgr.notests $*" |
		tr -d '\r' | tee "$scratch/said"
	said '^root: /dev/vda ext4, read and written$'
}

root_is_on_rust_slab() {
	use_generator "$1"
	as_guest_kernel rust-slab enable --no-initramfs jbd2
	as_guest_kernel rust-slab enable --debug Z ext4
	boot
	said '^heap: ext4 loaded debug=Z objects=[1-9][0-9]* errors=0$'
	said '^heap: jbd2 loaded debug= objects=[1-9][0-9]* errors=0$'
}

# stays_on_slub REASON [ARGUMENT...]
stays_on_slub() {
	boot "${@:2}"
	said "^log: rust-slab: ext4 stays on SLUB: $1"
	said '^heap: none$'
}

boots_without_rust_slab() {
	rm "$SYSTEM$INSTALLED"
	on_system depmod "$RELEASE"
	as_guest_kernel rust-slab refresh
	stays_on_slub 'cannot find rust_slab.ko'
}

# is_undone_by LISTER COMMAND...
is_undone_by() {
	add_rust_slab
	on_system "$1" "$INITRD" | grep bin/rust-slab
	as_guest_kernel "${@:2}"
	on_system "$1" "$INITRD" >"$scratch/listing"
	grep /jbd2.ko "$scratch/listing"
	diff /dev/null <(grep 'rust.slab' "$scratch/listing")
}

generators_are_removed() {
	rm -f "$SYSTEM"/boot/*-"$RELEASE" "$SYSTEM$INSTALLED"
	on_system depmod "$RELEASE"
	on_system apt-get purge -y initramfs-tools dracut rust-slab-dkms
	nothing_is_left
}

check_generator() {
	check "$1: the guest's root filesystem is on rust_slab" root_is_on_rust_slab "$1"
	check "$1: the guest boots if rust_slab refuses to load" \
		stays_on_slub 'cannot load rust_slab' rust_slab.debug=X
	check "$1: the guest boots if rust_slab is missing" boots_without_rust_slab
}

check "the package installs beside a kernel without headers" package_and_disk_are_ready
check "an upgrade rewrites a file of release 0.1.0" installing_rewrites_the_released_file
check_generator initramfs-tools
check "initramfs-tools: disable undoes it" is_undone_by lsinitramfs rust-slab disable --all
check_generator dracut
check "dracut: removing the package undoes it" is_undone_by lsinitrd dpkg --remove rust-slab-dkms
check "nothing of it is left" generators_are_removed
