#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# In the other tests of this boot, the arm64 back end runs the instructions that newer CPUs get.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

has_feature() { expect "$(grep -m1 '^Features' /proc/cpuinfo)" '=~' " $1( |$)"; }

# Only a kernel that runs as the host takes one of the hypervisor's timers, interrupt 26 or 28.
runs_as_host() { expect "$(grep -m1 arch_timer /proc/interrupts)" '=~' ' 2[68] +Level '; }

check "the CPUs have atomic additions" has_feature atomics
check "the CPUs have the weaker acquiring load" has_feature lrcpc
check "the kernel runs as a hypervisor's host" runs_as_host
finish
