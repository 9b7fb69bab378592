#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rust-slab stat and map, on the real files. tools/rust-slab/tests has the finer points.
# shellcheck source=selftests/tools/playground.bash
. ./playground.bash

# The map's marks are counted as characters, not bytes.
export LANG=C.UTF-8
NAME="a 'b' <c>&\"d\" [red]größe"

json_agrees_with_sysfs() {
	rust-slab stat --json >/tmp/stat.json
	python3 - "$NAME" "$(attr "$NAME" memory)" <<-'END'
		import json, os, sys
		caches = {cache["name"]: cache for cache in json.load(open("/tmp/stat.json"))["caches"]}
		assert sorted(caches) == sorted(os.listdir(os.environ["SYSFS"])), caches
		cache = caches[sys.argv[1]]
		assert (cache["live_objects"], cache["allocations"]) == (600, 3000), cache
		assert cache["memory_bytes"] == int(sys.argv[2]), cache
		assert cache["hit_rate"]["magazine"] > 0.5 and cache["supplied"]["new_slab"] >= 3000, cache
	END
}

table_has_the_name() {
	[[ $(rust-slab stat) == *$'\n'"$NAME "*" 256 "*" 600 "* ]]
}

map_has_a_mark_for_each_slab() {
	local picture marks
	picture=$(COLUMNS=400 rust-slab map "$NAME")
	[[ $picture == "$NAME  256 B objects"* ]]
	expect "$picture" '=~' 'one mark: 1 slab '
	marks=${picture#*node 0}
	marks=${marks%one mark*}
	marks=${marks//[^█▇▆▅▄▃▂▁·]/}
	expect "${#marks}" -eq "$(attr "$NAME" slabs)"
}

svg_has_the_name() {
	rust-slab map "$NAME" --svg /tmp/map.svg
	grep -qF 'a &#x27;b&#x27; &lt;c&gt;&amp;&quot;d&quot; [red]größe' /tmp/map.svg
}

rows_add_up() {
	rust-slab stat --json | python3 -c '
import json, sys
rows = json.load(sys.stdin)["caches"]
live = {row["kind"]: row["live_objects"] for row in rows}
assert (live["large"], live["destroyed"]) == (3, 5), rows
assert sum(row["memory_bytes"] for row in rows) == int(open(sys.argv[1]).read()), rows
' "$PARAMETERS/memory"
}

leaks_are_counted() {
	allow_splat 'sessions: destroyed with 5 live objects'
	load debug_leaks
	load debug_leaker
	settle kmalloc-2k
	rows_add_up
}

as_nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }

others_are_told_to_be_root() {
	fails_with 'only root may read this' as_nobody rust-slab stat --json
	fails_with 'needs root' as_nobody rust-slab top
}

check "without the module it says so" fails_with 'module is not loaded' rust-slab stat
load_playground "name=\"$NAME\""
play alloc 3000
play scatter 2400
settle "$NAME"
check "JSON agrees with sysfs" json_agrees_with_sysfs
check "the table has the name" table_has_the_name
check "the map has a mark for each slab" map_has_a_mark_for_each_slab
check "the SVG has the name" svg_has_the_name
check "an unknown cache is named" fails_with "no such cache: 'dentry'" rust-slab map dentry
check "other users are told to be root" others_are_told_to_be_root
check "with leaks, the rows add up to all memory" leaks_are_counted
finish
