// SPDX-License-Identifier: GPL-2.0
/* Replays a recorded trace of the kernel's own allocations. */
#include "allocator.h"

#define SIZE_CLASSES	0
#define NR_CACHES	256

enum action { FREE, ALLOC, ALLOC_ZEROED };

/* As bench/trace.py writes it. The slot is where the object is kept meanwhile. */
struct event {
	u32 slot;
	u16 size;
	u8 cache;
	u8 action;
};

struct replay {
	struct event *events, *end;
	u64 allocations;
	void *caches[NR_CACHES];
};

/* Checks that each event suits its slot and that all slots end empty; makes the caches. */
static int check_events(struct worker *worker, struct replay *replay)
{
	struct job *job = worker->job;
	long live = 0;
	char name[16];

	for (struct event *event = replay->events; event != replay->end; event++) {
		const struct event *owner;

		if (event->slot >= job->live || event->action > ALLOC_ZEROED)
			return -EINVAL;
		owner = worker->objects[event->slot];
		if (event->action == FREE) {
			if (!owner || owner->cache != event->cache)
				return -EINVAL;
			worker->objects[event->slot] = NULL;
			live--;
			continue;
		}
		if (owner || event->size < sizeof(long))
			return -EINVAL;
		worker->objects[event->slot] = event;
		live++;
		replay->allocations++;
		if (event->cache == SIZE_CLASSES || replay->caches[event->cache])
			continue;
		snprintf(name, sizeof(name), "bench-%u", event->cache);
		replay->caches[event->cache] = create_cache(job, name, event->size);
		if (!replay->caches[event->cache])
			return -ENOMEM;
	}
	return live ? -EINVAL : 0;
}

static void destroy_caches(struct worker *worker)
{
	struct replay *replay = worker->state;

	for (int i = 0; i < NR_CACHES; i++)
		destroy_cache(worker->job->allocator, replay->caches[i]);
}

static int set_up_replay(struct worker *worker)
{
	struct job *job = worker->job;
	struct replay *replay;
	int error;

	if (!job->file_data || job->cpus != 1)
		return -EINVAL;
	replay = kvzalloc_obj(*replay);
	if (!replay)
		return -ENOMEM;
	worker->state = replay;
	replay->events = job->file_data;
	replay->end = replay->events + job->file_size / sizeof(struct event);
	error = check_events(worker, replay);
	if (error)
		destroy_caches(worker);
	return error;
}

static __always_inline void replay_events(struct worker *worker, enum allocator allocator)
{
	struct replay *replay = worker->state;
	struct job *job = worker->job;
	void **objects = worker->objects;

	for (struct event *event = replay->events, *end = replay->end; event != end; event++) {
		gfp_t gfp = event->action == ALLOC_ZEROED ? GFP_KERNEL | __GFP_ZERO : GFP_KERNEL;
		void *cache = replay->caches[event->cache], **slot = &objects[event->slot];

		if (event->action == FREE && cache)
			free_object(allocator, cache, *slot);
		else if (event->action == FREE)
			free_memory(allocator, *slot);
		else if (cache)
			*slot = alloc_object(job, allocator, cache, gfp);
		else
			*slot = alloc_memory(job, allocator, event->size, gfp);
	}
	worker->done += replay->allocations;
}
DEFINE_PASSES(replay, replay_events)

const struct workload replay_workloads[] = {
	{ .name = "replay", .no_cache = true, .setup = set_up_replay, .pass = PASSES(replay),
	  .teardown = destroy_caches },
	{}
};
