# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Each way of getting a kernel's source, for a stand-in kernel and a local archive.

STAND_IN=$KERNEL.0-sources
LOCAL=APT_CONFIG=/root/apt/conf

# fetches TEXT: the source that is fetched holds that text, and apt is as it was.
fetches() {
	apt_state >"$scratch/before"
	on_system rm -rf fetched
	on_system "$LOCAL" clone/packaging/fetch-source "$STAND_IN" fetched
	grep -F "$1" "$SYSTEM/root/fetched/Makefile"
	apt_state | diff "$scratch/before" -
	diff /dev/null <(on_system find . -maxdepth 1 -name 'fetched.*')
}

other_source_is_refused() {
	make_local_archive
	install_other_source
	on_system dpkg --install "$(headers_package "$STAND_IN")"
	refuses "$LOCAL" clone/packaging/fetch-source "$STAND_IN" fetched
	said "could not download .* put linux-source-${KERNEL}_1_all.deb .* in /usr/src$"
	test ! -e "$SYSTEM/root/fetched"
}

named_file_is_used() {
	on_system cp "$(source_package 1)" /usr/src/
	fetches "linux-source 1"
	on_system rm "/usr/src/linux-source-${KERNEL}_1_all.deb"
}

installed_source_is_used() {
	on_system dpkg --install "$(source_package 1)"
	fetches "linux-source 1"
	install_other_source
}

exact_package_is_downloaded() {
	on_system cp "$(source_package 1)" "$(source_package 2)" archive/
	on_system sh -c 'cd archive && dpkg-scanpackages --multiversion . >Packages'
	on_system "$LOCAL" apt-get update
	fetches "linux-source 1"
}

# The lists still name the package that the archive has dropped.
source_package_is_downloaded() {
	local version tree=$SYSTEM/root/archive/linux
	on_system sh -c 'rm archive/*.deb'
	mkdir -p "$tree/debian/source"
	echo '3.0 (native)' >"$tree/debian/source/format"
	printf 'Source: linux\nMaintainer: tests <tests@rust-slab.invalid>\n\nPackage: linux\nArchitecture: all\n' \
		>"$tree/debian/control"
	for version in 1 2; do
		sed "1s/.*)/linux ($version)/" "$TOP/packaging/debian/changelog" >"$tree/debian/changelog"
		echo "source package $version" >"$tree/Makefile"
		on_system env -C archive dpkg-source --build linux
	done
	on_system sh -c 'cd archive && dpkg-scansources . >Sources'
	echo 'APT::Update::Post-Invoke { "touch /root/apt/hook-ran"; };' >>"$SYSTEM/root/apt/conf"
	fetches "source package 1"
}

deb822_sources_are_read() {
	on_system rm apt/sources.list
	printf '%s\n' 'Types: deb' 'URIs: file:/root/archive' 'Suites: ./' 'Trusted: yes' '' \
		'Types: deb' 'URIs: file:/root/absent' 'Suites: ./' 'Trusted: yes' >"$SYSTEM/root/apt/parts/local.sources"
	fetches "source package 1"
	on_system dpkg --purge "linux-headers-$STAND_IN"
}

check "source of another version is refused, and the right file is named" other_source_is_refused
check "that file is used once it is there" named_file_is_used
check "installed source of the right version is used" installed_source_is_used
check "the exact linux-source is downloaded, and apt is left alone" exact_package_is_downloaded
check "so is the source package, once linux-source has left the archive" source_package_is_downloaded
check "that also works with deb822 sources, one of them broken" deb822_sources_are_read
