# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# What the groups of install tests share. `run` sets the variables.

on_system() { chroot "$SYSTEM" env -C /root HOME=/root "$@"; }

# Commands and what they say

# succeeds COMMAND..., refuses COMMAND...: run it on the system, and keep its output for `said`.
succeeds() { on_system "$@" 2>&1 | tr -d '\r' | tee "$scratch/said"; }
refuses() {
	if succeeds "$@"; then
		die "'$*' succeeded"
	fi
}

# said REGEX: exactly one line of that output matches.
said() { [[ $(grep -Ec -- "$1" "$scratch/said") == 1 ]] || die "not said exactly once: $1"; }

# Prints the command that the output tells the user to run.
cure() { sed -n 's/.*[Rr]un: //p' "$scratch/said" | head -n 1 | grep .; }

# as_typed COMMAND: runs it in a shell, and answers yes to apt's questions.
as_typed() { succeeds sh -c "$1" < <(yes); }

# Stand-ins for packages that the archive does not have on every day

# pack NAME VERSION [FIELD...]: makes a package of the files in $scratch/pack, and prints its path.
pack() {
	local path=/tmp/$1_$2_all.deb
	mkdir -p "$scratch/pack/DEBIAN"
	printf '%s\n' "Package: $1" "Version: $2" "Architecture: all" "Maintainer: tests" \
		"Description: stand-in" "${@:3}" >"$scratch/pack/DEBIAN/control"
	dpkg-deb --build "$scratch/pack" "$SYSTEM$path" >&2
	rm -r "$scratch/pack"
	echo "$path"
}

# source_package VERSION: a linux-source package whose Makefile only prints that version.
source_package() {
	mkdir -p "$scratch/pack/usr/src" "$scratch/linux"
	echo "\$(error linux-source $1)" >"$scratch/linux/Makefile"
	tar -cJf "$scratch/pack/usr/src/linux-source-$KERNEL.tar.xz" -C "$scratch" linux
	pack "linux-source-$KERNEL" "$1"
}

# By default apt would upgrade the stand-in along with any other package of the same source.
install_other_source() {
	echo 'APT::Get::Upgrade-By-Source-Package "false";' >"$SYSTEM/etc/apt/apt.conf.d/keep-source"
	on_system dpkg --install "$(source_package 0~other)"
}

# headers_package RELEASE CONFIG-LINE...: version 1 of headers that run the hooks as Debian's do.
headers_package() {
	local build=$scratch/pack/usr/lib/modules/$1/build
	mkdir -p "$build/include/config" "$build/include/generated" "$scratch/pack/DEBIAN"
	printf '%s\n' "${@:2}" | tee "$build/.config" >"$build/include/config/auto.conf"
	echo "#define UTS_RELEASE \"$1\"" >"$build/include/generated/utsrelease.h"
	printf '#!/bin/sh\nexec linux-run-hooks headers postinst %s -- "$@"\n' "$1" |
		install /dev/stdin "$scratch/pack/DEBIAN/postinst"
	pack "linux-headers-$1" 1 "Source: linux"
}

# Makes an empty archive in /root/archive, which apt uses alone under APT_CONFIG=/root/apt/conf.
make_local_archive() {
	on_system rm -rf apt archive
	on_system mkdir -p apt/parts apt/lists/partial archive
	touch "$SYSTEM"/root/archive/{Packages,Sources}
	echo 'deb [trusted=yes] file:/root/archive ./' >"$SYSTEM/root/apt/sources.list"
	printf '%s "/root/apt/%s";\n' Dir::Etc::SourceList sources.list Dir::Etc::SourceParts parts \
		Dir::State::Lists lists Dir::Cache::pkgcache cache Dir::Cache::srcpkgcache source-cache \
		>"$SYSTEM/root/apt/conf"
}

# Using what is installed

install_package() { on_system apt-get install -y --no-install-recommends /tmp/package.deb; }

# add_client NAME: gives DKMS the Rust sample under that name.
add_client() {
	on_system cp -r /usr/src/rust_slab/samples/rust "$1"
	on_system sed -i "s/^PACKAGE_NAME=.*/PACKAGE_NAME=$1/" "$1/dkms.conf"
	on_system dkms add "./$1"
	on_system rm -r "$1"
}

remove_client() {
	on_system dkms remove "$1/1.0" --all
	on_system rm -r "/usr/src/$1-1.0"
}

# clients_build [MAKE-ARGUMENT...]: of the source installed in /usr or /usr/local.
clients_build() {
	local source
	source=$(on_system sh -c 'ls -d /usr/src/rust_slab /usr/local/src/rust_slab 2>/dev/null' || true)
	on_system rm -rf samples
	on_system cp -r "$source/samples" .
	on_system make -C samples/c KDIR="$KEPT/build" RUST_SLAB="$source"
	on_system make -C samples/rust RELEASE="$RELEASE" "$@"
	on_system make -C "$KEPT/build" M=/root/samples/playground RUST_SLAB="$source"
}

# Only QEMU's launcher comes from the checkout.
works_in_a_guest() {
	# shellcheck disable=SC2016
	unshare --mount sh -ec 'mount --bind /src "$0/src"; mount --bind /cache "$0/cache"; exec chroot "$0" "$@"' \
		"$SYSTEM" /src/scripts/guest --out "$LOGS/$1" -- /root/in-guest "$@"
}

nothing_is_left() {
	on_system find /etc /usr /var/lib -xdev -name '*rust?slab*' ! -path /var/lib/apt/rust_slab.lock >"$scratch/left"
	grep -h rust_slab "$SYSTEM/usr/lib/modules/$RELEASE/modules.dep" >>"$scratch/left" || true
	diff /dev/null "$scratch/left"
}

# Prints apt's configuration and lists, and the packages other than kernel headers.
apt_state() {
	on_system find /etc/apt /var/lib/apt/lists /root/apt -type f ! -name lock ! -name '*cache' \
		-printf '%p %s %T@\n' | sort
	on_system dpkg-query -W | grep -v ^linux-headers-
}
