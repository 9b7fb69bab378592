# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# `make install` in a clone.

old_kernel_is_refused() {
	refuses make -C clone install RELEASE=6.12.0
	said "Linux 6.12.0 is too old"
	nothing_is_left
}

missing_package_is_named() {
	on_system apt-get install -y --no-install-recommends "linux-headers-$RELEASE"
	on_system dpkg --remove flex
	refuses make -C clone install RELEASE="$RELEASE"
	as_typed "$(cure)"
	on_system clone/packaging/check-kernel "$RELEASE"
}

missing_source_is_named() {
	make_local_archive
	install_other_source
	refuses APT_CONFIG=/root/apt/conf make -C clone install RELEASE="$RELEASE"
	said "could not download .* put linux-source-${KERNEL}_"
	nothing_is_left
}

missing_library_is_named() {
	on_system dpkg --remove libkmod-dev
	refuses make -C clone install DESTDIR=/root/stage
	as_typed "$(cure)"
	on_system pkg-config --exists libkmod
}

staging_stays_in_destdir() {
	on_system make -C clone install DESTDIR=/root/stage PREFIX=/opt/slab
	# cargo will go with the rustc package, so the later install takes this build of the command.
	on_system cp stage/opt/slab/bin/rust-slab command
	on_system stage/opt/slab/bin/rust-slab --version | grep -E '^rust-slab [0-9.]+$'
	test -f "$SYSTEM/root/stage/opt/slab/src/rust_slab/include/rust_slab.h"
	nothing_is_left
	on_system make -C clone uninstall DESTDIR=/root/stage PREFIX=/opt/slab
	diff /dev/null <(on_system find stage ! -type d)
}

# From here on, the kernel's compiler is /root/rustc, and the rustc package is another.
other_compiler_is_refused() {
	on_system cp /usr/bin/rustc rustc
	printf '#!/bin/sh\necho rustc 99.0.0\n' | install -D /dev/stdin "$scratch/pack/usr/bin/rustc"
	on_system apt-get install -y "$(pack rustc 99.0.0)"
	refuses make -C clone install RELEASE="$RELEASE" RUSTC=/usr/bin/rustc
	said "but /usr/bin/rustc is rustc 99"
	refuses make -C clone install RELEASE="$RELEASE"
	cure >"$scratch/compiler-cure"
	nothing_is_left
}

clone_installs() {
	if [[ -e $scratch/regenerated ]]; then
		mkdir -p "$SYSTEM${KEPT%/*}"
		cp -a "$scratch/regenerated" "$SYSTEM$KEPT"
	fi
	on_system make -C clone install RELEASE="$RELEASE" RUSTC=../rustc COMMAND=/root/command
	diff /dev/null <(on_system git -C clone status --short --ignored)
	# What is installed must not lean on the clone.
	on_system mv clone moved
}

compiler_cure_works() {
	as_typed "$(<"$scratch/compiler-cure")"
	on_system moved/packaging/check-kernel "$RELEASE"
}

clone_uninstalls() {
	on_system make -C moved uninstall
	on_system mv moved clone
	nothing_is_left
}

check "a clone refuses a kernel that is too old" old_kernel_is_refused
check "a clone names a missing package, and its cure works" missing_package_is_named
check "a clone names the source that it cannot get, and installs nothing" missing_source_is_named
check "a clone names a library that the command needs, and its cure works" missing_library_is_named
check "a clone stages in DESTDIR and nowhere else" staging_stays_in_destdir
check "a clone refuses another compiler" other_compiler_is_refused
check "a clone installs with RUSTC=" clone_installs
check "clients build against the clone's install" clients_build RUSTC=/root/rustc
check "the clone's module, clients and command work" works_in_a_guest clone /usr/local
check "the cure for another compiler works" compiler_cure_works
check "the clone uninstalls cleanly" clone_uninstalls
