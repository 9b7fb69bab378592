#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Plain modprobe moves an enabled module. mailbox.ko is installed here, as the only module.
# shellcheck source=selftests/modules/moved.bash
. ./moved.bash

INSTALLED=/lib/modules/$(uname -r)
OURS=/etc/modprobe.d/00-rust-slab-mailbox.conf
# A shell would run part of this, expand part, and choke on the rest.
AWKWARD="(a);false  \$HOME 'b' \`c\` #d *"

configure() { printf '%s\n' "$@" >/etc/modprobe.d/own.conf; }

# greets TEXT moved|stock: mailbox was loaded so, with that parameter. This unloads it.
greets() {
	expect "$(</sys/module/mailbox/parameters/greeting)" = "$1"
	if [[ $2 == moved ]]; then
		expect_heap mailbox state = loaded
		modprobe --remove mailbox
		eventually 20 has_no_heap mailbox
	else
		has_no_heap mailbox
		modprobe --remove mailbox
	fi
}

modprobe_moves_it() {
	rust-slab enable --no-initramfs --debug Z mailbox >/dev/null
	modprobe mailbox
	expect_heap mailbox debug = Z
	greets ready moved
}

# options_arrive moved|stock
options_arrive() {
	configure "options mailbox greeting=\"$AWKWARD\"" 'alias letters mailbox' 'alias nick mailbox' \
		'options letters greeting=first'
	modprobe mailbox
	greets "$AWKWARD" "$1"
	modprobe nick "greeting=\\$AWKWARD"$'\nfalse'
	greets "\\$AWKWARD"$'\nfalse' "$1"
	configure 'alias letters mailbox' 'options letters greeting=alias'
	modprobe letters
	greets alias "$1"
	configure
}

# It shares its loader with udev, which calls libkmod and runs no modprobe.
systemd_gets_it_moved() {
	configure 'options mailbox greeting=(systemd)'
	echo mailbox >/tmp/modules.conf
	quietly /usr/lib/systemd/systemd-modules-load /tmp/modules.conf
	greets '(systemd)' moved
	configure
}

requests_at_once_agree() {
	local jobs=() job
	for _ in 1 2 3 4; do
		modprobe mailbox &
		jobs+=($!)
	done
	for job in "${jobs[@]}"; do wait "$job"; done
	expect "$(log_count 'stays on SLUB')" -eq 0
	greets ready moved
}

falls_back_if_rust_slab_is_missing() {
	eventually 20 rmmod rust_slab
	RUST_SLAB_KO=/absent.ko modprobe mailbox greeting=still 2>/dev/null
	expect_log 'rust-slab: mailbox stays on SLUB: cannot find rust_slab.ko'
	greets still stock
}

falls_back_if_the_command_is_missing() {
	sed -i 's| /[^ ]*/rust-slab | /absent |' "$OURS"
	options_arrive stock 2>/dev/null
	rust-slab enable --no-initramfs mailbox >/dev/null
}

a_later_install_line_counts() {
	configure 'install mailbox /bin/false'
	fails_with "says to run '/bin/false' instead" modprobe mailbox
	test ! -e /sys/module/mailbox
	# shellcheck disable=SC2016
	configure 'install mailbox modprobe --ignore-install mailbox greeting=wrapped $CMDLINE_OPTS'
	modprobe mailbox 2>/dev/null
	expect_log 'mailbox stays on SLUB: its install line'
	greets wrapped stock
	configure
}

ignore_install_gives_the_stock_module() {
	modprobe --ignore-install mailbox
	greets ready stock
}

first_time_is_told_the_truth() {
	modprobe --first-time mailbox 2>/dev/null
	expect_log 'mailbox stays on SLUB: modprobe --first-time'
	greets ready stock
}

the_released_file_works_and_is_rewritten() {
	rust-slab disable --no-initramfs mailbox
	echo "install mailbox $(command -v rust-slab) load --from-modprobe --debug=P mailbox \$CMDLINE_OPTS" \
		"|| modprobe --ignore-install mailbox \$CMDLINE_OPTS" >/etc/modprobe.d/zz-rust-slab-mailbox.conf
	modprobe mailbox greeting=old
	expect_heap mailbox since -gt 0
	greets old moved
	rust-slab refresh --no-initramfs
	modprobe mailbox 'greeting=(new)'
	expect_heap mailbox debug = P
	expect_heap mailbox since -gt 0
	greets '(new)' moved
}

disable_undoes_it() {
	rust-slab disable --no-initramfs mailbox
	expect "$(ls /etc/modprobe.d)" = own.conf
	modprobe mailbox
	greets ready stock
}

mount -t tmpfs tmpfs /etc/modprobe.d
mount -t tmpfs tmpfs "$INSTALLED"
cp "$MODULES/mailbox.ko" "$INSTALLED"
depmod 2>/dev/null
check "modprobe moves an enabled module" modprobe_moves_it
check "options arrive as they are, from modprobe.d, an alias and the command line" options_arrive moved
check "systemd gets it moved, with its options" systemd_gets_it_moved
check "requests at once move it once, and none complains" requests_at_once_agree
check "the stock module loads if rust_slab is missing" falls_back_if_rust_slab_is_missing
check "the stock module loads if the command is missing, with the same options" falls_back_if_the_command_is_missing
check "an install line that comes later forbids or wraps the module" a_later_install_line_counts
check "modprobe --ignore-install loads the stock module" ignore_install_gives_the_stock_module
check "modprobe --first-time succeeds" first_time_is_told_the_truth
check "a file of release 0.1.0 works, and refresh makes it safe" the_released_file_works_and_is_rewritten
check "disable undoes it" disable_undoes_it
umount "$INSTALLED" /etc/modprobe.d
finish
