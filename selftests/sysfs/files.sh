#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The files under /sys/kernel/rust_slab: their formats, their values and writes to them.
# shellcheck source=selftests/lib/lib.sh
. ../lib/lib.sh

shopt -s extglob

holder() { run_case core_holder "$@"; }

only_caches_at_the_top() {
	holder create 100
	expect "$(find "$SYSFS" -mindepth 1 -maxdepth 1 ! -type d)" = ''
	expect "$(cd "$SYSFS" && echo !(kmalloc-*|dma-kmalloc-*))" = held
	holder destroy
	test ! -e "$SYSFS/held"
}

# have_format REGEX FILE...
have_format() {
	local file
	for file in "${@:2}"; do
		expect "$file: $(<"$SYSFS/held/$file")" '=~' "^$file: $1\$"
	done
}

formats_are_slubs() {
	holder create 100
	holder hold 300 0
	holder hold 500 1
	have_format '[0-9]+' slab_size object_size objs_per_slab order align sheaf_capacity aliases \
		usersize cpu_partial min_partial remote_node_defrag_ratio
	have_format '[01]' hwcache_align reclaim_account destroy_by_rcu cache_dma sanity_checks \
		trace red_zone poison store_user
	have_format '[0-9]+( N[01]=[1-9][0-9]*)*' total_objects slabs partial objects_partial cpu_slabs
	have_format '500 N0=300 N1=200' objects
	have_format '[0-9]+ C0=[0-9]+ C1=[0-9]+' alloc_fastpath alloc_slowpath alloc_slab
	have_format '[0-9]+\([0-9]+\)( C[01]=[0-9]+\([0-9]+\))*' slabs_cpu_partial
	have_format '' ctor shrink validate
}

arguments_are_shown() {
	holder create 100 0 32 40 1
	have_format 100 object_size
	have_format 32 align
	have_format 40 usersize
	have_format 'held_ctor\+0x0/0x[0-9a-f]+ \[core_holder\]' ctor
	expect $(($(attr held slab_size) % 32)) -eq 0
}

flags_are_shown() {
	local -A bits=([hwcache_align]=0 [cache_dma]=1 [destroy_by_rcu]=3 [reclaim_account]=4)
	local given file
	for given in "${!bits[@]}"; do
		holder create 100 $((1 << bits[$given]))
		for file in "${!bits[@]}"; do
			have_format $((bits[$file] == bits[$given])) "$file"
		done
	done
}

counts_agree() {
	local slabs
	holder create 256
	holder hold 3000
	holder hold 1001
	expect_attr held live_objects -eq 1001
	expect_attr held magazine_objects -gt 0 C0
	expect $(($(attr held alloc_fastpath) + $(attr held alloc_slowpath))) -eq 3000
	expect $(($(attr held free_fastpath) + $(attr held free_slowpath))) -eq 1999
	# After a shrink nothing is left that could decay between two reads.
	set_attr held shrink 1
	slabs=$(attr held slabs)
	expect $(($(attr held magazine_objects) + $(attr held empty_slabs))) -eq 0
	expect $(($(attr held full_slabs N0) + $(attr held partial_slabs N0))) -eq "$slabs"
	expect $(($(attr held alloc_slab) - $(attr held free_slab))) -eq "$slabs"
	expect_attr held total_objects -eq $((slabs * $(attr held objs_per_slab)))
	expect_attr held memory -eq $((slabs * $(page_size) << $(attr held order)))
	expect $(($(attr held objects_partial) + $(attr held full_slabs) * $(attr held objs_per_slab))) -eq 1001
}

tunables_keep_what_is_written() {
	local file
	holder create 256
	for file in cpu_partial min_partial remote_node_defrag_ratio magazine_limit; do
		set_attr held "$file" 7
		have_format 7 "$file"
	done
}

bad_writes_change_nothing() {
	local file before value
	holder create 256
	for file in cpu_partial min_partial remote_node_defrag_ratio magazine_limit limit reserve shrink; do
		before=$(<"$SYSFS/held/$file")
		for value in '' x -1 1.5 '1 2' 99999999999999999999999; do
			fails_with 'Invalid argument|out of range' set_attr held "$file" "$value"
		done
		have_format "$before" "$file"
	done
	fails_with 'Invalid argument' set_attr held shrink 2
	fails_with 'out of range' set_attr held remote_node_defrag_ratio 101
	fails_with 'Permission denied' set_attr held order 1
}

sizes_are_taken_as_typed() {
	local -A sizes=([4MiB]=$((4 << 20)) [4MB]=$((4 << 20)) ['400 KiB']=$((400 << 10))
		[1.5G]=$((3 << 29)) [1t]=$((1 << 40)))
	local typed
	holder create 256
	for typed in "${!sizes[@]}"; do
		set_attr held limit "$typed"
		have_format "${sizes[$typed]}" limit
		echo "$typed" >"$PARAMETERS/magazine_budget"
		expect "$(<"$PARAMETERS/magazine_budget")" = "${sizes[$typed]}"
	done
	set_attr held limit max
	have_format 0 limit
	echo max >"$PARAMETERS/magazine_budget"
	expect "$(<"$PARAMETERS/magazine_budget")" = 18446744073709551615
	echo 4M >"$PARAMETERS/magazine_budget"
}

a_refused_write_logs_its_cause() {
	local file value cause log expected=()
	holder create 256
	set_attr held reserve 100
	while read -r file value cause; do
		if { echo "$value" >"$SYSFS/$file"; } 2>/dev/null; then fail "$file took $value"; fi
		expected+=("rust_slab: $file: refused \"$value\": $cause")
	done <<-END
		held/limit 4X not a size
		held/limit 4K too small for the cache's reserve
		held/reserve 99999999999 the reserve would exceed
		held/min_partial -1 not a whole number
		held/magazine_limit 4097 the most is 4096
		held/cpu_partial 33 the most is 32
		held/remote_node_defrag_ratio 101 not a percentage
		held/quarantine 1 the cache lacks the debugging option Q
		held/failslab maybe not one of 1, y,
		held/failslab 1 the cache has no debugging option
		held/fail_every 2 the cache has no debugging option
		held/validate 1 the cache has no debugging option
		held/shrink 0 this file takes only 1
		held/defrag 10 the cache has no move callback
	END
	if { printf 'a\033b' >"$PARAMETERS/colour"; } 2>/dev/null; then fail "colour took it"; fi
	expected+=('rust_slab: colour: refused "a\x1bb": not one of')
	log=$(kernel_log)
	for cause in "${expected[@]}"; do
		[[ $log == *"$cause"* ]] || fail "no '$cause' in:"$'\n'"$log"
	done
	expect "$(log_count ': refused ')" -eq "${#expected[@]}"
}

only_root_has_access() {
	holder create 256
	expect "$(find "$SYSFS/held" -type f -perm /077)" = ''
	fails_with 'Permission denied' setpriv --reuid=65534 --regid=65534 --clear-groups \
		sh -c "echo 1 >$SYSFS/held/shrink"
}

reading_during_destroy_is_safe() {
	local file line reads=0 misses=0
	holder come_and_go 200 &
	while kill -0 $! 2>/dev/null; do
		for file in objects slabs partial alloc_fastpath magazine_objects; do
			if { read -r line <"$SYSFS/held/$file"; } 2>/dev/null; then
				expect "$line" '=~' '^[0-9]+( [NC][0-9]=[0-9]+)*$'
				reads=$((reads + 1))
			else
				misses=$((misses + 1))
			fi
		done
	done
	wait $!
	echo "$reads reads, $misses while the cache was gone"
	expect "$reads" -gt 0
	expect "$misses" -gt 0
}

an_open_file_outlives_its_cache() {
	holder create 256
	exec 3<"$SYSFS/held/objects"
	holder destroy
	fails_with 'No such device' cat <&3
}

load core_holder
check "the top holds one folder for each cache and nothing else" only_caches_at_the_top
check "names and formats are SLUB's" formats_are_slubs
check "a cache's arguments are shown" arguments_are_shown
check "a cache's flags are shown" flags_are_shown
check "the counts agree with each other and with the client" counts_agree
check "tunables keep what is written" tunables_keep_what_is_written
check "bad writes get an errno and change nothing" bad_writes_change_nothing
check "sizes are taken as people type them" sizes_are_taken_as_typed
check "a refused write logs one line with its cause" a_refused_write_logs_its_cause
check "only root has access" only_root_has_access
check "reading while the cache is destroyed is safe" reading_during_destroy_is_safe
check "an open file outlives its cache" an_open_file_outlives_its_cache
finish
