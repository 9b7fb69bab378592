// SPDX-License-Identifier: GPL-2.0
/* Sets up two CPUs and one node with one zone, and starts the kernel's allocators and ours. */
#include <linux/mm.h>
#include <linux/page-isolation.h>
#include <linux/radix-tree.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <generated/utsrelease.h>
#include <rust_slab.h>

#include "internal.h"
#include "machine.h"
#include "mm_init.h"
#include "page_alloc.h"
#include "slab.h"

#define PAGES (MACHINE_RAM / PAGE_SIZE)

DECLARE_STATIC_KEY_TRUE(deferred_pages);

DEFINE_PER_CPU_CACHE_HOT(unsigned long, __preempt_count) = PREEMPT_ENABLED;
DEFINE_PER_CPU_CACHE_HOT(unsigned long, this_cpu_off);
DEFINE_PER_CPU_CACHE_HOT(int, cpu_number);
DEFINE_PER_CPU_CACHE_HOT(struct task_struct *, current_task);
DEFINE_PER_CPU_CACHE_HOT(unsigned long, __stack_chk_guard);
asm(".globl const_current_task; const_current_task = current_task");
asm(".globl __ref_stack_chk_guard; __ref_stack_chk_guard = __stack_chk_guard");

unsigned long __per_cpu_offset[NR_CPUS], page_offset_base, vmemmap_base, phys_base;
unsigned int nr_cpu_ids = MACHINE_CPUS;
struct cpumask __cpu_possible_mask, __cpu_online_mask, __cpu_present_mask;
cpumask_var_t node_to_cpumask_map[MAX_NUMNODES];
atomic_t __num_online_cpus = ATOMIC_INIT(MACHINE_CPUS);
struct pglist_data *node_data[MAX_NUMNODES];
struct mem_section **mem_section;
enum system_states system_state;
const char machine_release[] = UTS_RELEASE;

/* CPU 0 uses the per-CPU data where it was linked, and the others a copy. */
static void make_cpus(void)
{
	for (unsigned int cpu = 0; cpu < MACHINE_CPUS; cpu++) {
		struct task_struct *task = host_alloc(sizeof(*task));
		size_t bytes = percpu_end - percpu_start;

		if (cpu)
			__per_cpu_offset[cpu] =
				(char *)memcpy(host_map(bytes), percpu_start, bytes) - percpu_start;
		task->flags = PF_KTHREAD;
		nodes_setall(task->mems_allowed);
		per_cpu(this_cpu_off, cpu) = __per_cpu_offset[cpu];
		per_cpu(cpu_number, cpu) = cpu;
		per_cpu(current_task, cpu) = task;
		cpumask_set_cpu(cpu, &__cpu_possible_mask);
		cpumask_set_cpu(cpu, &__cpu_online_mask);
		cpumask_set_cpu(cpu, &__cpu_present_mask);
	}
	node_to_cpumask_map[0] = &__cpu_online_mask;
}

void become_cpu(unsigned int cpu)
{
	host_set_gs(__per_cpu_offset[cpu]);
}

static void make_memory_map(void)
{
	page_offset_base = (unsigned long)host_map(MACHINE_RAM);
	high_memory = (void *)page_offset_base + MACHINE_RAM;
	vmemmap_base = (unsigned long)host_map(PAGES * sizeof(struct page));
	mem_section = host_alloc(NR_SECTION_ROOTS * sizeof(*mem_section));
	mem_section[0] = host_alloc(PAGE_SIZE);
	for (unsigned long number = 0; number < PAGES / PAGES_PER_SECTION; number++) {
		struct mem_section *section = __nr_to_section(number);

		section->section_mem_map = vmemmap_base | SECTION_MARKED_PRESENT |
					   SECTION_HAS_MEM_MAP | SECTION_IS_ONLINE |
					   SECTION_IS_EARLY;
		section->usage = host_alloc(PAGE_SIZE);
	}
}

static void start_page_allocator(void)
{
	struct pglist_data *node = host_alloc(sizeof(*node));
	struct zone *zone = &node->node_zones[ZONE_NORMAL];

	node_data[0] = node;
	node->node_spanned_pages = PAGES;
	node->node_present_pages = PAGES;
	node->first_deferred_pfn = ULONG_MAX;
	for (int state = 0; state < NR_NODE_STATES; state++)
		node_states[state] = nodemask_of_node(0);
	nr_node_ids = 1;
	for (int i = 0; i < MAX_NR_ZONES; i++) {
		node->node_zones[i].zone_pgdat = node;
		zone_pcp_init(&node->node_zones[i]);
	}
	zone->spanned_pages = PAGES;
	zone->present_pages = PAGES;
	init_currently_empty_zone(zone, 0, PAGES);
	static_branch_disable(&deferred_pages);

	for (unsigned long pfn = 0; pfn < PAGES; pfn++) {
		__init_single_page(pfn_to_page(pfn), pfn, ZONE_NORMAL, 0);
		if (pageblock_aligned(pfn))
			init_pageblock_migratetype(pfn_to_page(pfn), MIGRATE_MOVABLE, false);
	}
	/* Before the zone has pages, this would turn grouping by mobility off. */
	atomic_long_set(&zone->managed_pages, PAGES);
	build_all_zonelists(NULL);
	atomic_long_set(&zone->managed_pages, 0);
	for (unsigned long pfn = 0; pfn < PAGES; pfn += MAX_ORDER_NR_PAGES)
		__free_pages_core(pfn_to_page(pfn), MAX_PAGE_ORDER, MEMINIT_EARLY);
	totalram_pages_add(PAGES);
	setup_per_cpu_pageset();
	init_per_zone_wmark_min();
	gfp_allowed_mask = __GFP_BITS_MASK;
}

/* Both allocators must heed init_on_alloc, or the lane would not be what it is called. */
static void check_zeroing(bool zero_on_alloc)
{
	const size_t size = 64;
	void *slubs, *ours;

	kfree(memset(kmalloc(size, GFP_KERNEL), 1, size));
	rust_slab_free(memset(rust_slab_malloc(size, GFP_KERNEL), 1, size));
	slubs = kmalloc(size, GFP_KERNEL);
	ours = rust_slab_malloc(size, GFP_KERNEL);
	if (mem_is_zero(slubs, size) != zero_on_alloc || mem_is_zero(ours, size) != zero_on_alloc)
		host_fail("init_on_alloc has not taken effect");
	kfree(slubs);
	rust_slab_free(ours);
}

notrace __no_stack_protector void machine_boot(int zero_on_alloc)
{
	patch_code();
	make_cpus();
	make_memory_map();
	/* As mem_debugging_and_hardening_init() sets them. */
	if (zero_on_alloc)
		static_branch_enable(&check_pages_enabled);
	else
		static_branch_disable(&init_on_alloc);
	start_page_allocator();
	kmem_cache_init();
	radix_tree_init();
	kmem_cache_init_late();
	kvfree_rcu_init();
	system_state = SYSTEM_RUNNING;
	if (rust_slab_init() || rust_slab_bench_init() || load_moved_module())
		host_fail("a module did not load");
	check_zeroing(zero_on_alloc);
}
