# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Kernels that rust_slab cannot be built for still install, with DKMS clients on both
# sides of it in the alphabet.

RUST=(CONFIG_RUST=y "CONFIG_RUSTC_VERSION_TEXT=\"$(rustc --version)\"")
LOCAL=APT_CONFIG=/root/apt/conf

# installs RELEASE CONFIG-LINE...
installs() {
	succeeds "$LOCAL" dpkg --install "$(headers_package "$@")"
	said "^later hook ran for $1"
}

# is_skipped RELEASE REASON CONFIG-LINE...
is_skipped() {
	installs "$1" "${@:3}"
	said "^rust_slab: skipping Linux $1: .*$2"
	said "^aaa: skipping Linux $1: it needs rust_slab"
	said "^zzz: skipping Linux $1: it needs rust_slab"
}

package_and_clients_are_added() {
	make_local_archive
	install_package
	add_client aaa
	add_client zzz
}

# The source is a stand-in too, so the build then fails in a way that no check foresees.
source_cure_leads_to_a_build() {
	local release=$KERNEL.0-sourceless command
	command=$(cure)
	on_system cp "$(source_package 1)" /usr/src/
	as_typed "$command"
	on_system rm "/usr/src/linux-source-${KERNEL}_1_all.deb"
	said "^rust_slab: skipping Linux $release: the build failed; see /var/lib/rust_slab/$release/rust_slab.log"
	grep -F 'linux-source 1' "$SYSTEM/var/lib/rust_slab/$release/rust_slab.log"
	test ! -e "$SYSTEM/var/lib/rust_slab/$release/source"
}

removed_kernel_is_forgotten() {
	on_system dpkg --purge "linux-headers-$KERNEL.0-sourceless"
	on_system dkms autoinstall -k 99.0.0-new
	test ! -e "$SYSTEM/var/lib/rust_slab/$KERNEL.0-sourceless"
}

package_installs_beside_them() {
	on_system dpkg --purge rust-slab-dkms
	succeeds "$LOCAL" apt-get install -y --no-install-recommends /tmp/package.deb
	said "^rust_slab: skipping Linux 6.12.0-old: "
	said "^rust_slab: skipping Linux 99.0.0-new: "
}

clients_outlive_the_package() {
	on_system dpkg --purge rust-slab-dkms
	installs "$KERNEL.0-orphans" "${RUST[@]}"
	said "was skipped for module\(s\) aaa zzz"
	remove_client aaa
	remove_client zzz
	on_system dpkg --purge linux-headers-{6.12.0-old,99.0.0-new,"$KERNEL".0-{c,compiler,orphans}}
	nothing_is_left
}

check "the package installs, and DKMS takes the sample dkms.conf" package_and_clients_are_added
check "a kernel that is too old is skipped" is_skipped 6.12.0-old "too old" "${RUST[@]}"
check "a kernel that is too new is skipped" is_skipped 99.0.0-new "too new" "${RUST[@]}"
check "a kernel without Rust is skipped" is_skipped "$KERNEL.0-c" "without CONFIG_RUST" CONFIG_MODULES=y
check "a kernel whose compiler cannot be had is skipped" is_skipped "$KERNEL.0-compiler" \
	"built by 'rustc 0.1.2'" CONFIG_RUST=y 'CONFIG_RUSTC_VERSION_TEXT="rustc 0.1.2"'
check "a kernel whose source cannot be had is skipped" is_skipped "$KERNEL.0-sourceless" \
	"could not download" "${RUST[@]}"
check "the cure gets the source, and a build that then fails is skipped" source_cure_leads_to_a_build
check "what a failed build left goes when its kernel has gone" removed_kernel_is_forgotten
check "the package installs beside such kernels" package_installs_beside_them
check "clients skip every kernel once the package is removed" clients_outlive_the_package
