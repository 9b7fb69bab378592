# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Shared by the scripts: where things are, and how to report progress.

TOP=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${RUST_SLAB_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rust_slab}
# in-root sets KERNEL, the series.
KERNEL=${KERNEL:-}
export TOP CACHE

say() { printf '==> %s\n' "$*" >&2; }
die() { printf 'error: %s\n' "$*" >&2; exit 1; }

# For what tests Debian's own headers or modules. In the build root.
need_packaged_kernel() {
	"$TOP/scripts/fetch-kernel" >/dev/null
	[[ -e $CACHE/kernels/$KERNEL/release ]] ||
		die "this needs Debian's packages of Linux $KERNEL, and the archive has only its source"
}

# step TITLE COMMAND...: run a noisy command, showing its output only if it fails.
step() {
	local title=$1 log started=$SECONDS status
	shift
	mkdir -p "$CACHE/logs"
	log=$CACHE/logs/$(tr -cs 'A-Za-z0-9.' - <<<"$title")log
	say "$title"
	# `||` would turn off `set -e` inside a function, and a background job would outlive Ctrl-C.
	set +e
	(set -e && "$@") >"$log" 2>&1 </dev/null
	status=$?
	set -e
	if ((status)); then
		tail -n 40 "$log" >&2
		die "'$title' failed; see logs/${log##*/} in the cache folder"
	fi
	((SECONDS - started < 5)) || printf '    %d s\n' $((SECONDS - started)) >&2
}

# once STAMP KEY COMMAND...: run the command unless STAMP says that it ran for KEY.
once() {
	local stamp=$1 key lock
	key=$(sha256sum <<<"$2")
	shift 2
	[[ $(cat "$stamp" 2>/dev/null) == "$key" ]] && return
	mkdir -p "${stamp%/*}"
	exec {lock}>"$stamp.lock"
	flock "$lock"
	if [[ $(cat "$stamp" 2>/dev/null) != "$key" ]]; then
		rm -f "$stamp"
		"$@"
		echo "$key" >"$stamp"
	fi
	exec {lock}>&-
}
