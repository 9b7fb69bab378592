# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What a selftest sources: KTAP output, assertions, modules, sysfs and the kernel
# log. Starting a program is slow in an emulated guest, so builtins do the work.

set -u
: "${MODULES:?selftests run in a guest: make test T=group/test}"
SYSFS=/sys/kernel/rust_slab
PARAMETERS=/sys/module/rust_slab/parameters
SUITES=/sys/kernel/debug/selftests
export SYSFS PARAMETERS

# shellcheck source=/dev/null
. "$KERNEL_DIR/source/tools/testing/selftests/kselftest/ktap_helpers.sh"
echo 'KTAP version 1'

# Results

note() {
	local line
	while IFS= read -r line; do echo "# $line"; done <<<"$*"
}

# ktap_result pass|fail|skip DESCRIPTION: the kernel's helpers would expand a * in it, and
# overwrite a test's variables of these names.
ktap_result() {
	# shellcheck disable=SC2034
	local - result description directive
	set -f
	"ktap_test_$1" "${2//#/}"
}

# Names the innermost line outside this library.
show_failed_line() {
	local frame=1
	while [[ ${BASH_SOURCE[frame]} == "${BASH_SOURCE[0]}" ]]; do frame=$((frame + 1)); done
	echo "failed at ${BASH_SOURCE[frame]##*/}:${BASH_LINENO[frame - 1]}" >&2
}

# check DESCRIPTION COMMAND...: one result. The command runs in a subshell under
# `set -e`, so each line of a function is an assertion. Never put `check` in a
# condition or before && or ||, where bash turns `set -e` off.
check() {
	local description=$1 output status
	shift
	log_mark
	output=$(
		exec 2>&1
		set -eE -o pipefail
		shopt -s inherit_errexit
		trap show_failed_line ERR
		"$@"
	)
	status=$?
	[[ -z $output ]] || note "$output"
	if ((status)); then
		ktap_result fail "$description"
	else
		ktap_result pass "$description"
	fi
}

# skip DESCRIPTION REASON
skip() { ktap_result skip "$1 ($2)"; }

# The last line of a test. Without the plan that it prints, the test has failed.
finish() {
	ktap_set_plan $((KTAP_TESTNO - 1))
	ktap_finished
}

# Assertions

fail() { echo "$*" >&2 && return 1; }

# expect LEFT OPERATOR RIGHT: with an operator of test(1), or =~ for a regular expression.
expect() {
	if [[ $2 == '=~' ]]; then [[ $1 =~ $3 ]]; else test "$1" "$2" "$3"; fi ||
		fail "expected '$1' $2 '$3'"
}

# fails_with REGEX COMMAND...: the command must fail, and say this.
fails_with() {
	local said
	if said=$("${@:2}" 2>&1); then
		fail "'${*:2}' should have failed"
	else
		expect "$said" '=~' "$1"
	fi
}

# nap SECONDS: waits on a pipe that nobody writes to.
exec {silent_pipe}<> <(:)
nap() { read -rt "$1" -u "$silent_pipe" _ || true; }

# eventually SECONDS COMMAND...: retry until the command succeeds. Like a test's
# timeout, the limit is four times as long on the slow kernels.
eventually() {
	local deadline=$((SECONDS + $1))
	[[ $FLAVOUR != @(debug|rt) ]] || deadline=$((SECONDS + 4 * $1))
	shift
	while ((SECONDS <= deadline)); do
		"$@" 2>/dev/null && return
		nap 0.1
	done
	"$@"
}

# Modules. run_kselftest.sh unloads what a test leaves loaded.

# load MODULE [PARAMETER...]: for a client, rust_slab and the harness come first.
load() {
	local needed
	if [[ $1 != rust_slab ]]; then
		for needed in rust_slab test_harness; do
			[[ -d /sys/module/$needed || ! -e $MODULES/$needed.ko ]] ||
				insmod "$MODULES/$needed.ko" || return
		done
	fi
	insmod "$MODULES/$1.ko" "${@:2}"
}

# stays_loaded MODULE: for the last test of a boot, which has shown that it cannot be unloaded.
stays_loaded() { : >"/tmp/stays-loaded-$1"; }

# run_case MODULE NAME [NUMBER...]: run one in-kernel case or step, and print its notes.
run_case() {
	local status=0 log
	echo "${*:2}" >"$SUITES/$1/run" || status=1
	log=$(<"$SUITES/$1/log")
	[[ -z $log ]] || echo "$log"
	return "$status"
}

# run_cases MODULE: load the module if need be, and give one result for each of its cases.
run_cases() {
	local name names
	[[ -d /sys/module/$1 ]] || load "$1"
	mapfile -t names <"$SUITES/$1/cases" || exit
	for name in "${names[@]}"; do
		check "${name//_/ }" run_case "$1" "$name"
	done
}

# sysfs and /proc

# attr CACHE FILE [KEY]: the first word of a cache's file, or the share of a key such as N1.
attr() { read_attr "$@" && echo "$REPLY"; }

# As attr, but into $REPLY, which saves the caller a subshell.
read_attr() {
	read -r <"$SYSFS/$1/$2" || return
	if (($# == 2)); then
		REPLY=${REPLY%% *}
	elif [[ $REPLY =~ \ $3=([0-9]+) ]]; then
		REPLY=${BASH_REMATCH[1]}
	else
		REPLY=0
	fi
}

# expect_attr CACHE FILE OPERATOR VALUE [KEY]
expect_attr() { { read_attr "$1" "$2" "${@:5}" && expect "$REPLY" "$3" "$4"; } || fail "in $1/$2"; }

# set_attr CACHE FILE VALUE
set_attr() { echo "$3" >"$SYSFS/$1/$2"; }

# meminfo FIELD: in KiB, with the per-CPU deltas folded in first.
meminfo() {
	echo 1 >/proc/sys/vm/stat_refresh
	[[ $'\n'$(</proc/meminfo) =~ $'\n'$1:\ +([0-9]+) ]] && echo "${BASH_REMATCH[1]}"
}

page_size() { getconf PAGESIZE; }

# kernel_has OPTION: whether CONFIG_OPTION is y.
kernel_has() { grep -qx "CONFIG_$1=y" "$KERNEL_DIR/build/.config"; }

# The kernel log

# log_mark: start the stretch of the log that kernel_log prints. `check` does it too.
log_mark() { echo "<7>selftest-mark" >/dev/kmsg; }

kernel_log() {
	local log
	# Without the announcements, which would match whatever they announce.
	log=$(dmesg --notime --read-clear | sed '/guest-request: /d')
	# Clearing keeps each call cheap, so the stretch so far waits in a file.
	[[ $log == *selftest-mark* ]] && : >/tmp/kernel-log
	log=${log##*selftest-mark}
	[[ -z $log ]] || echo "${log#$'\n'}" >>/tmp/kernel-log
	echo "$(</tmp/kernel-log)"
}

# log_count REGEX: the number of matching lines since the mark.
log_count() { kernel_log | { grep -cE -- "$1" || true; }; }

# expect_log REGEX
expect_log() { (($(log_count "$1"))) || fail "no '$1' in the kernel log:"$'\n'"$(kernel_log)"; }

# Requests to the host, which reads them on the console

host_request() { echo "<3>guest-request: $*" >/dev/kmsg; }

# allow_splat REGEX: kernel complaints that match do not fail the run, until
# allow_no_splat or the end of the test. scripts/vm/console.py lists the complaints.
allow_splat() { host_request allow "$1"; }
allow_no_splat() { host_request allow-nothing; }

# hotplug device_add|device_del ARGUMENTS: as in QEMU's monitor. It returns at
# once, so wait for the effect with `eventually`.
hotplug() { host_request "$@"; }
