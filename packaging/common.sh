# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# Shared by the scripts that install rust_slab. They run on the target system,
# with its own tools, and often while dpkg holds its lock.

SOURCE=$(cd -P "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Holds, for each kernel release, build/ (the KDIR), Module.symvers and slabinfo.
STATE=/var/lib/rust_slab
# shellcheck source=scripts/series.sh
. "$SOURCE/scripts/series.sh"

# What the user must type before a command that needs root.
SUDO="sudo "
[[ $EUID != 0 || -n ${SUDO_USER:-} ]] || SUDO=

note() { printf 'rust_slab: %s\n' "$*" >&2; }
# The message is one line. A command that cures the fault ends it, after "Run: ".
fail() { note "error: $*"; exit 1; }

headers_of() { echo "/lib/modules/$1/build"; }
has_metadata() { [[ -e $1/rust/libkernel.rmeta ]]; }

# foreign_cure RELEASE headers|metadata: names the package that has these, if the release is one of
# another distribution's. Their headers, or a package beside them, ship the crate metadata.
foreign_cure() {
	local system command
	case $1:$2 in
	*-generic:headers) system=Ubuntu command="apt-get install linux-headers-$1 linux-lib-rust-$1" ;;
	*-generic:metadata) system=Ubuntu command="apt-get install linux-lib-rust-$1" ;;
	*.fc[0-9]*:*) system=Fedora command="dnf install kernel-devel-$1" ;;
	*-arch[0-9]*:*) system="Arch Linux" command="pacman -S linux-headers" ;;
	*) return 1 ;;
	esac
	echo "rust_slab is untried on $system. Run: $SUDO$command"
}

# installed_field PACKAGE FIELD: prints nothing unless the package's files are here.
installed_field() {
	dpkg-query -W -f "\${db:Status-Status} \${$2}\n" "$1" 2>/dev/null |
		awk '$1 != "not-installed" && $1 != "config-files" { print $2 }' || true
}

# With these options, apt reads its package lists without writing its caches.
APT_READ_ONLY=(-o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache=)
versions_in_archive() { apt-cache "${APT_READ_ONLY[@]}" madison "$1" 2>/dev/null | awk '{ print $3 }' || true; }

# The stamp of the metadata regenerated for a release is this digest of its headers.
headers_digest() { cat "$(headers_of "$1")"/{.config,Module.symvers} | sha256sum; }
is_regenerated() { [[ -e $STATE/$1/stamp && $(<"$STATE/$1/stamp") == "$(headers_digest "$1")" ]]; }

# A Debian kernel needs Debian's compilers, even where rustup's come first on the path.
prefer_debians_tools() { PATH=/usr/bin:$PATH; }

# build_modules KDIR [MAKE-ARGUMENT...]: builds the current folder. Kbuild takes ARCH and
# LLVM from the environment, but not RUSTC or BINDGEN.
build_modules() {
	make -C "$1" M="$PWD" -j"${JOBS:-$(nproc)}" ${RUSTC:+"RUSTC=$RUSTC"} ${BINDGEN:+"BINDGEN=$BINDGEN"} \
		"${@:2}" modules
}
