# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# Shared by the scripts that install rust_slab. They run on the target system,
# with its own tools.

SOURCE=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Holds, for each kernel release, build/ (the KDIR), Module.symvers and slabinfo.
STATE=/var/lib/rust_slab

note() { printf 'rust_slab: %s\n' "$*" >&2; }
fail() { note "$@"; exit 1; }

headers_of() { echo "/lib/modules/$1/build"; }
has_metadata() { [[ -e $1/rust/libkernel.rmeta ]]; }
source_package_of() { echo "linux-source-$(cut -d. -f1,2 <<<"$1")"; }

# The stamp of the metadata regenerated for a release is this digest of its headers.
headers_digest() { cat "$(headers_of "$1")"/{.config,Module.symvers} | sha256sum; }
is_regenerated() { [[ $(cat "$STATE/$1/stamp" 2>/dev/null) == "$(headers_digest "$1")" ]]; }
