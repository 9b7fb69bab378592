#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Fragmentation: compaction by turnover, and by asking the owner to move objects.
# shellcheck source=selftests/memory/client.sh
. ./client.sh

EINVAL=22
AMPLE_MS=60000

# turnover_compacts SIZE PEAK PERCENT BATCH: the memory left, as a percentage of the live bytes.
turnover_compacts() {
	local live
	client create 0 "$1"
	client hold 0 $(($2 * SCALE))
	client thin 0 10
	live=$(($(attr owner0 live_objects) * $1))
	# A slab empties only when the last of its survivors has moved, which takes longer for many.
	client turn_over 0 $((SCALE > 1 ? 12 : 6)) "$4"
	set_attr owner0 shrink 1
	expect_attr owner0 memory -le $((live * $3 / 100))
	client verify 0
}

# sparse OWNER PERCENT [FLAGS]: a cache at PERCENT of its peak, whose memory then is in $sparse.
sparse() {
	client create "$1" 256 "$WITH_MOVE" "${3:-0}"
	client hold "$1" 8000
	peak=$(attr "owner$1" memory)
	client thin "$1" "$2"
	set_attr "owner$1" shrink 1
	sparse=$(attr "owner$1" memory)
	expect "$sparse" -gt $((peak / 5))
}

# moving_returns_the_pages [FLAGS]
moving_returns_the_pages() {
	sparse 0 2 "$@"
	set_attr owner0 defrag "$AMPLE_MS"
	expect_attr owner0 memory -le $((peak / 10))
	expect_attr owner0 objects_moved -eq "$(client count_questions 0)"
	expect_attr owner0 moves_refused -eq 0
	client verify 0
}

the_call_returns_what_came_back() {
	sparse 0 2
	expect "$(client defrag 0 "$AMPLE_MS")" -eq $((sparse - $(attr owner0 memory)))
	expect_attr owner0 memory -le $((peak / 10))
	expect_answer -eq 0 defrag 0 "$AMPLE_MS"
}

it_needs_a_move_callback() {
	client create 0 256
	expect_answer -eq "-$EINVAL" defrag 0 10
	fails_with 'Invalid argument' set_attr owner0 defrag 10
}

objects_stay_on_their_node() {
	local before
	client create 0 256 "$WITH_MOVE"
	client hold_on_node 0 4000 0
	client hold_on_node 0 8000 1
	client thin 0 5
	before=$(client count_on_node 0 1)
	set_attr owner0 defrag "$AMPLE_MS"
	expect_answer -eq "$before" count_on_node 0 1
	expect_attr owner0 memory -lt $((8000 * 256 / 5))
}

# refuse ANSWER
refuse() {
	client answer_with 0 "$1"
	set_attr owner0 defrag "$AMPLE_MS"
	expect_attr owner0 memory -eq "$sparse"
	expect_attr owner0 objects_moved -eq 0
	expect_attr owner0 moves_refused -eq "$(client count_questions 0)"
	expect_attr owner0 moves_refused -gt 0
	client verify 0
	client answer_with 0 "$MOVE"
}

later_is_asked_again() {
	sparse 0 2
	refuse "$LATER"
	set_attr owner0 defrag "$AMPLE_MS"
	expect_attr owner0 memory -le $((peak / 10))
}

# The owner fails the test if it is asked about such an object.
never_is_not_asked_again() {
	sparse 0 2
	refuse "$NEVER"
	set_attr owner0 defrag "$AMPLE_MS"
	expect_attr owner0 memory -gt $((sparse * 9 / 10))
	client verify 0
}

# min_partial keeps the slabs, so that the new objects get the same slots.
never_ends_with_the_object() {
	sparse 0 2
	refuse "$NEVER"
	set_attr owner0 min_partial 100000
	client hold 0 0
	client hold 0 8000
	client thin 0 2
	set_attr owner0 defrag "$AMPLE_MS"
	expect_attr owner0 memory -le $((peak / 10))
}

# objects_vanish ANSWER: each object that the owner is asked about ends up freed, once.
objects_vanish() {
	local live
	sparse 0 2
	live=$(attr owner0 live_objects)
	client answer_with 0 "$1"
	set_attr owner0 defrag "$AMPLE_MS"
	expect_attr owner0 live_objects -eq $((live - $(client count_questions 0)))
	expect_attr owner0 memory -le $((peak / 10))
	client verify 0
}

moves_race_with_frees() {
	sparse 0 2
	client answer_with 0 "$MOVE" 4
	client keep_replacing 0 1
	set_attr owner0 defrag 1500
	client rest 0
	expect_attr owner0 objects_moved -gt 0
	client verify 0
}

# An answer takes at least 20 ms, so no more than six can start.
the_budget_bounds_the_work() {
	sparse 0 10
	client answer_with 0 "$MOVE" 20
	ask_briefly() { set_attr owner0 defrag 100 && expect_answer -gt 0 count_questions 0; }
	eventually 10 ask_briefly
	expect_answer -le 6 count_questions 0
	client verify 0
}

the_sparsest_slabs_go_first() {
	client create 0 256 "$WITH_MOVE"
	client hold 0 9000
	# The choice is among 16 nearly empty slabs, so the outer stretches must have fewer by chance.
	client thin 0 50 0 3000
	client thin 0 5 3000 6000
	client thin 0 50 6000 9000
	set_attr owner0 defrag "$AMPLE_MS"
	# A slab may straddle the border of the sparse stretch.
	expect_answer -gt $((3000 - $(attr owner0 objs_per_slab))) first_asked 0
	expect_answer -lt $((6000 + $(attr owner0 objs_per_slab))) first_asked 0
}

hard_pressure_moves_only_long_lived_objects() {
	sparse 0 2
	sparse 1 2
	client keep_busy 1 1
	eventually 15 expect_attr owner0 lifetime_ms -gt 2000
	eventually 15 expect_attr owner1 lifetime_ms -lt 500
	# One call has a short budget, so this takes several, as lasting pressure would.
	is_compact() { drop_caches && expect_attr owner0 memory -le $((peak / 10)); }
	eventually 30 is_compact
	expect_attr owner1 objects_moved -eq 0
	client verify 0
}

load memory_client
scenario "turnover compacts 64-byte objects" turnover_compacts 64 40000 200 256
scenario "turnover compacts 512-byte objects" turnover_compacts 512 20000 200 256
scenario "turnover compacts, one object at a time" turnover_compacts 256 20000 200 1
scenario "with 2% left, moving returns 90% of the pages" moving_returns_the_pages
scenario "and so it does with RCU" moving_returns_the_pages "$TYPESAFE_BY_RCU"
scenario "the call returns what came back" the_call_returns_what_came_back
scenario "defragmentation needs a move callback" it_needs_a_move_callback
scenario "objects stay on their node" objects_stay_on_their_node
scenario "an object that cannot move now is asked again" later_is_asked_again
scenario "an object that can never move is not" never_is_not_asked_again
scenario "the next object in its slot is" never_ends_with_the_object
scenario "the cache frees what the owner drops" objects_vanish "$DROP"
scenario "an object may be freed during its move" objects_vanish "$FREE_OLD_MEANWHILE"
scenario "and so may its new copy" objects_vanish "$FREE_NEW_MEANWHILE"
scenario "moves race with frees on another CPU" moves_race_with_frees
scenario "the budget bounds the work" the_budget_bounds_the_work
scenario "the sparsest slabs go first" the_sparsest_slabs_go_first
scenario "hard pressure moves only long-lived objects" hard_pressure_moves_only_long_lived_objects
finish
