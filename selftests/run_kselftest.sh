#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Runs selftests in a guest, with the options and output of the kernel's script
# of this name. A test's status is 0 for a pass and 4 for a skip.
set -u
shopt -s nullglob
cd "$(dirname "$0")" || exit
# Loading a locale more than doubles what an emulated guest takes to start a program.
export LANG=C

usage() {
	echo "usage: $0 [-l|--list] [-c|--collection GROUP]... [-t|--test GROUP:TEST.sh]..." >&2
	exit 2
}

add_group() {
	local path before=${#tests[@]}
	for path in "$1"/*.sh; do
		[[ ! -x $path ]] || tests+=("${path/\//:}")
	done
	((${#tests[@]} > before))
}

# Modules that came from $MODULES, newest first, so that each test starts clean.
unload_all() {
	local name loaded=()
	while read -r name _; do
		[[ ! -e /tmp/stays-loaded-$name ]] || continue
		[[ ! -e $MODULES/$name.ko && ! -e $MODULES/${name//_/-}.ko ]] || loaded+=("$name")
	done <<<"$(</proc/modules)"
	((${#loaded[@]} == 0)) || rmmod "${loaded[@]}"
}

# run_test GROUP TEST
run_test() {
	local limit=300 key value status
	[[ ! -e $1/settings ]] || while IFS='=' read -r key value; do
		[[ $key != timeout ]] || limit=$value
	done <"$1/settings"
	# An emulated kernel with lock debugging is several times slower.
	[[ ${FLAVOUR:-} != @(debug|rt) ]] || limit=$((limit * 4))
	echo "<6>selftests: $1: $2" >/dev/kmsg
	(cd "$1" && exec timeout --kill-after=10 "$limit" "./$2")
	status=$?
	unload_all || status=1
	echo '<3>guest-request: allow-nothing' >/dev/kmsg
	return "$status"
}

tests=() list=
while (($#)); do
	case $1 in
	-l | --list) list=1 ;;
	-c | --collection) { add_group "${2:-}" && shift; } || usage ;;
	-t | --test) { [[ ${2:-} == *:* && -x ${2/://} ]] && tests+=("$2") && shift; } || usage ;;
	*) usage ;;
	esac
	shift
done
((${#tests[@]})) || for group in */; do add_group "${group%/}"; done
[[ -z $list ]] || { printf '%s\n' "${tests[@]}" && exit; }

# shellcheck source=/dev/null
. "${KERNEL_DIR:?selftests run in a guest}/source/tools/testing/selftests/kselftest/ktap_helpers.sh"
ktap_print_header
ktap_set_plan "${#tests[@]}"
for test in "${tests[@]}"; do
	title="selftests: ${test/:/: }" started=$SECONDS
	ktap_print_msg "$title"
	run_test "${test%%:*}" "${test#*:}" 2>&1 | while IFS= read -r line || [[ -n $line ]]; do
		echo "# $line"
	done
	status=${PIPESTATUS[0]}
	ktap_print_msg "$((SECONDS - started)) s"
	case $status in
	"$KSFT_PASS") ktap_test_pass "$title" ;;
	"$KSFT_SKIP") ktap_test_skip "$title" ;;
	124) ktap_test_fail "$title # TIMEOUT" ;;
	*) ktap_test_fail "$title # exit=$status" ;;
	esac
done
ktap_finished
