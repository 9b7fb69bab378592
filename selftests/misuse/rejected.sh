#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Judges what rustc said about each misuse of the typed interface; see misuse.rs.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

VERDICTS=$BUILD/selftests/misuse

twins_compile() { expect "$(<"$VERDICTS/none.verdict")" = accepted; }

# is_rejected MISUSE CODE MESSAGE
is_rejected() {
	local verdict
	verdict=$(<"$VERDICTS/$1.verdict")
	[[ $verdict == *"$2: "*"$3"*'due to 1 previous error'*rejected ]] || fail "$verdict"
}

check "the twins without a misuse compile" twins_compile
while read -r line; do
	[[ $line == *'cfg(misuse'* ]] || continue
	expect "$line" '=~' 'misuse = "(.*)"\)\] // ([^:]*): (.*)' || exit
	check "rustc rejects: ${BASH_REMATCH[1]//_/ }" is_rejected "${BASH_REMATCH[@]:1}"
done <misuse.rs
finish
