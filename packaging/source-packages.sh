# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Reaches the archive's source packages, which it keeps long after a kernel's other packages have gone.
# This takes no lock of apt's or dpkg's, and changes none of their sources or lists.

# list_source_packages FOLDER: afterwards, apt with `-c FOLDER/apt.conf` sees the source packages
# of the user's repositories.
list_source_packages() {
	local list='' parts='' file
	mkdir -p "$1"/{sources,lists/partial,cache}
	eval "$(apt-config shell list Dir::Etc::SourceList/f parts Dir::Etc::SourceParts/d)"
	for file in "$list" "$parts"/*.{list,sources}; do
		[[ -f $file ]] || continue
		sed -E 's/^\s*deb\s/deb-src /; s/^Types:.*/Types: deb-src/I' "$file" >>"$1/sources/${file##*/}"
	done
	cat >"$1/apt.conf" <<-END
		Dir::Etc::SourceList "/dev/null";
		Dir::Etc::SourceParts "$1/sources";
		Dir::State::Lists "$1/lists";
		Dir::Cache "$1/cache";
		#clear APT::Update::Pre-Invoke;
		#clear APT::Update::Post-Invoke;
		#clear APT::Update::Post-Invoke-Success;
	END
	# This fails if any one repository offers no source.
	apt-get -c "$1/apt.conf" update || true
}

# download_source_package FOLDER VERSION: the kernel's, into the current folder.
download_source_package() { apt-get -c "$1/apt.conf" source --download-only --only-source "linux=$2"; }
