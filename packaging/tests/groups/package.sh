# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# The package on Debian's real kernel, whose source is not the one that is installed.

is_installed() { on_system dkms status "$1" -k "$RELEASE" | grep ': installed$'; }

make_install_defers_to_dkms() {
	install_package
	refuses make -C clone install RELEASE="$RELEASE"
	said "DKMS manages rust_slab here"
	as_typed "$(cure)"
	test ! -e "$SYSTEM/var/lib/dkms/rust_slab"
}

# This is the one regeneration. It runs inside apt, from the client's build.
new_kernel_gets_both_modules() {
	make_local_archive
	install_package
	add_client ramdisk
	refuses /usr/src/rust_slab/packaging/check-kernel "$RELEASE"
	said "has no headers here"
	install_other_source
	apt_state >"$scratch/before"
	as_typed "$(cure)"
	said "^later hook ran for"
	is_installed rust_slab
	is_installed ramdisk
	apt_state | diff "$scratch/before" -
	# Regenerating takes minutes and both ways share its script, so the clone reuses this.
	cp -a "$SYSTEM$KEPT" "$scratch/regenerated"
	rm "$scratch/regenerated/Module.symvers"
}

client_is_sent_to_the_metadata() {
	local kdir command
	on_system cp -r /usr/src/rust_slab/samples/rust misled
	# As if the metadata were not there yet.
	on_system mv "$KEPT/stamp" stamp
	refuses make -C misled KDIR="/lib/modules/$RELEASE/build"
	on_system mv stamp "$KEPT/stamp"
	said "has no Rust crate metadata.* Run: .*prepare-kernel"
	command=$(cure)
	as_typed "$command"

	refuses make -C misled KDIR="/lib/modules/$RELEASE/build"
	kdir=$(sed -n 's/.*has no Rust crate metadata.* Pass \(KDIR=[^ ,]*\).*/\1/p' "$scratch/said")
	on_system make -C misled "$kdir"
}

broken_client_is_skipped() {
	add_client broken
	echo 'not Rust' >>"$SYSTEM/usr/src/broken-1.0/ramdisk.rs"
	succeeds dkms autoinstall -k "$RELEASE"
	said "^broken: skipping Linux .*: the build failed"
	grep '^error' "$SYSTEM$KEPT/broken.log"
	remove_client broken
}

package_uninstalls() {
	remove_client ramdisk
	on_system touch /etc/modprobe.d/zz-rust-slab-demo.conf
	on_system apt-get purge -y rust-slab-dkms
	nothing_is_left
}

check "make install refuses beside the package, and its cure works" make_install_defers_to_dkms
say "Installing a kernel's headers, which regenerates crate metadata (about three minutes)"
check "a new kernel with mismatched source gets rust_slab and a client that sorts before it" \
	new_kernel_gets_both_modules
check "clients build against the package" clients_build
check "a Rust client given the bare headers is told what to do" client_is_sent_to_the_metadata
check "a DKMS client that does not compile is skipped" broken_client_is_skipped
check "the package's module, clients and command work" works_in_a_guest package /usr
check "the package uninstalls cleanly" package_uninstalls
