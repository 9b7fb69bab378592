// SPDX-License-Identifier: GPL-2.0
/*
 * What a cache takes from the system. The measure is the fall in free pages,
 * which counts slabs and bookkeeping alike, and trusts neither allocator.
 */
#include <linux/delay.h>
#include <linux/err.h>
#include <linux/mmzone.h>
#include <linux/nodemask.h>
#include <linux/rcupdate.h>

#include "allocator.h"

#define SURVIVOR_SHARE		10
#define DEFRAG_SURVIVOR_SHARE	50
#define DEFRAG_BUDGET_MS	10000
#define SETTLE_ROUNDS		3
#define SETTLE_MS		400

/* Free bytes in blocks of at least this order. It takes no lock: the system is idle. */
static s64 free_bytes_from_order(unsigned int least)
{
	s64 pages = 0;
	int node, cpu;

	for_each_online_node(node) {
		for (int i = 0; i < MAX_NR_ZONES; i++) {
			struct zone *zone = &NODE_DATA(node)->node_zones[i];

			if (!populated_zone(zone))
				continue;
			for (unsigned int order = least; order < NR_PAGE_ORDERS; order++)
				pages += READ_ONCE(zone->free_area[order].nr_free) << order;
			if (least)
				continue;
			for_each_online_cpu(cpu)
				pages += READ_ONCE(per_cpu_ptr(zone->per_cpu_pageset, cpu)->count);
		}
	}
	return pages * PAGE_SIZE;
}

static s64 free_bytes(void)
{
	return free_bytes_from_order(0);
}

static int settle(struct worker *worker)
{
	struct job *job = worker->job;

	if (!job->size || !job->live || job->cpus != 1 || job->warmups || job->passes != 1)
		return -EINVAL;
	/* Pages that earlier work has yet to free would count in the cache's favour. */
	for (int i = 0; i < SETTLE_ROUNDS; i++) {
		rcu_barrier();
		msleep(SETTLE_MS);
	}
	return 0;
}

/* Frees all but one in @share of the live objects, in random order. */
static void thin_out(struct worker *worker, unsigned int share)
{
	struct job *job = worker->job;
	unsigned int survivors = job->live / share;

	pick_objects(worker, job->live, job->live);
	free_objects(job, worker->objects + survivors, job->live - survivors);
	job->live = survivors;
}

static void spike(struct worker *worker)
{
	struct job *job = worker->job;
	s64 at_start = free_bytes();

	job->cache = create_cache(job, "bench", job->size);
	if (!job->cache) {
		job->error = -ENOMEM;
		return;
	}
	fill_live(worker);
	report("peak", at_start - free_bytes());
	report("peak_live", (s64)job->live * job->size);

	thin_out(worker, SURVIVOR_SHARE);
	report("thinned", at_start - free_bytes());
	for (unsigned int round = 0; round < job->rounds; round++) {
		pick_objects(worker, job->live, job->live);
		for (unsigned int first = 0; first < job->live; first += job->depth)
			replace_objects(job, job->allocator, worker->objects + first,
					min(job->depth, job->live - first));
	}
	report("pinned", at_start - free_bytes());
	report("pinned_live", (s64)job->live * job->size);
	free_live(worker);
}

/* A survivor holds the address of its place in the worker's array. */
static enum rust_slab_move move_survivor(void *from, void *to, void *context)
{
	struct worker *worker = context;
	void **place = *(void ***)from;

	if (place < worker->objects || place >= worker->objects + worker->job->live ||
	    *place != from)
		return RUST_SLAB_MOVE_LATER;
	memcpy(to, from, worker->job->size);
	*place = to;
	return RUST_SLAB_MOVE_DONE;
}

static void report_blocks(const char *when, s64 at_start)
{
	static const unsigned int orders[] = { 3, 6, 9 };
	char key[32];

	snprintf(key, sizeof(key), "used_%s", when);
	report(key, at_start - free_bytes());
	for (int i = 0; i < ARRAY_SIZE(orders); i++) {
		snprintf(key, sizeof(key), "order%u_%s", orders[i], when);
		report(key, free_bytes_from_order(orders[i]) >> (PAGE_SHIFT + orders[i]));
	}
}

static void defragment(struct worker *worker)
{
	struct rust_slab_args args = { .move = move_survivor, .context = worker };
	struct job *job = worker->job;
	s64 at_start = free_bytes();
	struct rust_slab_cache *cache = rust_slab_cache_create("bench", job->size, &args, 0);

	if (IS_ERR(cache)) {
		job->error = PTR_ERR(cache);
		return;
	}
	job->cache = cache;
	fill_live(worker);
	thin_out(worker, DEFRAG_SURVIVOR_SHARE);
	for (unsigned int i = 0; i < job->live; i++)
		*(void ***)worker->objects[i] = &worker->objects[i];

	/* Slabs that are empty already are not defragmentation's gain. */
	rust_slab_cache_shrink(cache);
	report_blocks("before", at_start);
	rust_slab_cache_defrag(cache, DEFRAG_BUDGET_MS);
	report_blocks("after", at_start);

	for (unsigned int i = 0; i < job->live; i++)
		if (*(void ***)worker->objects[i] != &worker->objects[i])
			job->error = -EUCLEAN;
	free_live(worker);
	/* The callback's context ends with the job. */
	rust_slab_cache_destroy(cache);
	job->cache = NULL;
}

/* Makes as many unused caches as the job has live objects. One stays, as "bench". */
static void empty_caches(struct worker *worker)
{
	struct job *job = worker->job;
	s64 at_start = free_bytes();
	char name[24] = "bench";

	for (unsigned int i = 0; i < job->live; i++) {
		if (i)
			snprintf(name, sizeof(name), "bench-%u", i);
		worker->objects[i] = create_cache(job, name, job->size);
		if (!worker->objects[i])
			job->error = -ENOMEM;
	}
	report("taken", div_s64(at_start - free_bytes(), job->live));
	job->cache = worker->objects[0];
	for (unsigned int i = 1; i < job->live; i++)
		destroy_cache(job->allocator, worker->objects[i]);
}

const struct workload memory_workloads[] = {
	{ .name = "spike", .no_cache = true, .setup = settle, .pass = SAME_PASS(spike) },
	{ .name = "defragment", .no_cache = true, .setup = settle,
	  .pass = { [RUST_SLAB] = defragment } },
	{ .name = "empty-caches", .no_cache = true, .setup = settle,
	  .pass = SAME_PASS(empty_caches) },
	{}
};
