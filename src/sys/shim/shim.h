/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel's inlines and macros, as functions that Rust can call. bindgen reads
 * this file, and src/sys has the safe wrappers and their documentation.
 */
#ifndef _RUST_SLAB_SHIM_H
#define _RUST_SLAB_SHIM_H

#include <rust_slab.h>

struct kmem_cache;
struct list_lru;
struct page;
struct seq_file;
struct shim_folder;
struct shim_hook;
struct shim_top;
struct shim_work;
struct xarray;

enum shim_gfp {
	SHIM_GFP_ACCOUNT = __GFP_ACCOUNT,
	SHIM_GFP_COMP = __GFP_COMP,
	SHIM_GFP_DIRECT_RECLAIM = __GFP_DIRECT_RECLAIM,
	SHIM_GFP_DMA = __GFP_DMA,
	SHIM_GFP_DMA32 = __GFP_DMA32,
	SHIM_GFP_HARDWALL = __GFP_HARDWALL,
	SHIM_GFP_KERNEL = GFP_KERNEL,
	SHIM_GFP_KSWAPD_RECLAIM = __GFP_KSWAPD_RECLAIM,
	SHIM_GFP_MEMALLOC = __GFP_MEMALLOC,
	SHIM_GFP_MOVABLE = __GFP_MOVABLE,
	SHIM_GFP_NOFAIL = __GFP_NOFAIL,
	SHIM_GFP_NOMEMALLOC = __GFP_NOMEMALLOC,
	SHIM_GFP_NOWARN = __GFP_NOWARN,
	SHIM_GFP_RECLAIMABLE = __GFP_RECLAIMABLE,
	SHIM_GFP_RETRY_MAYFAIL = __GFP_RETRY_MAYFAIL,
	SHIM_GFP_THISNODE = __GFP_THISNODE,
	SHIM_GFP_ZERO = __GFP_ZERO,
	/* How hard to try, as opposed to what to allocate. */
	SHIM_GFP_EFFORT = __GFP_RECLAIM | __GFP_HIGH | __GFP_IO | __GFP_FS | __GFP_NOWARN |
			  __GFP_RETRY_MAYFAIL | __GFP_NOFAIL | __GFP_NORETRY | __GFP_MEMALLOC |
			  __GFP_NOMEMALLOC | __GFP_NOLOCKDEP | __GFP_HARDWALL,
};

/* The words of a struct page that are ours, as indices; page.c checks them. */
enum shim_page_word {
	SHIM_PAGE_NEXT = 1,
	SHIM_PAGE_PREV = 2,
	SHIM_PAGE_TAG = 4,
	SHIM_PAGE_PRIVATE = 5,
};

/* Where a struct page has its type, in bytes, and the type of SLUB's; page.c checks both. */
enum shim_page_type {
	SHIM_PAGE_TYPE_OFFSET = 48,
	SHIM_PAGE_TYPE_SLAB = 0xf5,
};

/* page.c checks this copy too: the real header is too heavy for bindgen. */
enum shim_shrinker {
	SHIM_SHRINKER_NUMA_AWARE = 1 << 2,
};

enum shim_work_kind {
	SHIM_WORK_PUNCTUAL,
	SHIM_WORK_DEFERRABLE,
	SHIM_WORK_CALLS_CLIENT,
	SHIM_WORK_ORDINARY,
	SHIM_WORK_URGENT,
};

enum shim_policy {
	SHIM_POLICY_LOCAL,
	SHIM_POLICY_PREFER,
	SHIM_POLICY_INTERLEAVE,
};

/* The arguments of a moved module's kmem_cache_create(). */
struct shim_cache_request {
	const char *name;
	unsigned int size;
	unsigned int useroffset;
	/* Its alignment, usercopy size and constructor, and its flags, in our own terms. */
	struct rust_slab_args args;
	unsigned int flags;
	bool is_accounted;
	bool must_not_fail;
	bool has_own_free_pointer;
	/* As the module gave them. */
	const void *slub_args;
	unsigned int slub_flags;
};

/* The fields of a struct resource that are needed to walk its tree. */
struct shim_resource {
	unsigned long start;
	unsigned long end;
	unsigned long parent;
	unsigned long sibling;
	unsigned long child;
	bool is_busy;
};

/* Where RAM lies in the direct map and in physical memory, and where its struct pages lie. */
struct shim_ram_layout {
	unsigned long start;
	unsigned long end;
	unsigned long physical_start;
	unsigned long first_page;
	size_t page_array_bytes;
	size_t page_struct_bytes;
};

/* The offsets are in NAPI's stock of heads, in a CPU's sheaves of SLUB's, and in a node's barn. */
struct shim_holders {
	size_t stack_bytes;
	unsigned long a_per_cpu_variable;
	unsigned long head_cache;
	size_t head_page_offset;
	size_t head_count_offset;
	size_t cpu_sheaves_offset;
	size_t barn_lists_offset;
};

/* A task's stack, or 0. Unless it is on a CPU, also its stack pointer and the number of its frames. */
struct shim_task_state {
	unsigned long stack;
	unsigned long pointer;
	unsigned int frames;
};

/* What a page is used for. A negative value is the number of unused pages from there on. */
#define SHIM_RAM_KERNEL 0
#define SHIM_RAM_OTHER 1

/* The instruction, stack and frame pointers of one frame. */
struct shim_registers {
	unsigned long ip;
	unsigned long sp;
	unsigned long bp;
};

/* The room for any symbol's name; unwind.c checks it. */
#define SHIM_SYMBOL_BYTES 768

/* A text that kvfree() frees. */
struct shim_snapshot {
	char *text;
	size_t length;
};

/* context.c */
bool shim_may_lock(void);
const char *shim_why_atomic(void);
bool shim_task_is_reclaiming(void);
bool shim_allows_gfp_kernel(gfp_t gfp);
void shim_might_alloc(gfp_t gfp);
void shim_cond_resched(void);
void shim_nap(void);
void shim_sleep_ms(unsigned int ms);
bool shim_has_signal(void);
unsigned long shim_irq_save(unsigned int *cpu);
void shim_irq_restore(unsigned long flags);
unsigned long long shim_wall_clock(void);
unsigned long long shim_now_ms(void);
unsigned int shim_random_below(unsigned int ceiling);
unsigned int shim_keyed_below(unsigned long long key0, unsigned long long key1, unsigned long salt,
			      unsigned int ceiling);
unsigned long long shim_random(void);
void shim_spin_lock_init(void *lock, const char *name, void *key);
unsigned long shim_spin_lock_irqsave(void *lock);
bool shim_spin_trylock_irqsave(void *lock, unsigned long *flags);
void shim_spin_unlock_irqrestore(void *lock, unsigned long flags);
void *shim_percpu_alloc(size_t size, size_t align, bool may_sleep);
void shim_percpu_free(void *area);
void *shim_percpu_of(void *area, unsigned int cpu);
void shim_percpu_add(void *counter, unsigned long amount);
unsigned long shim_percpu_add_return(void *counter, unsigned long amount);
void *shim_cpu_pin(void *area);
void shim_cpu_unpin(void);
unsigned long shim_preempt_count(void);
void shim_preempt_schedule(void);
void shim_cpu_barrier(unsigned int cpu);
bool shim_cpu_is_isolated(unsigned int cpu);
unsigned int shim_next_possible_cpu(unsigned int from);
int shim_cpu_dead_register(int (*dead)(unsigned int cpu));
void shim_cpu_dead_unregister(int state);

/* client.c */
enum rust_slab_move shim_call_move(const struct rust_slab_args *args, void *from, void *to);
int shim_call_slub_ctor(void *object, gfp_t gfp, void *ctor);

/* debug.c */
unsigned int shim_stack_save(unsigned long *frames, unsigned int room);
bool shim_returns_are_diverted(void);
bool shim_is_our_code(unsigned long address);
int shim_stack_depot_init(void);
unsigned int shim_stack_depot_save(unsigned long *frames, unsigned int count);
unsigned int shim_stack_depot_fetch(unsigned int handle, unsigned long **frames);
void shim_format_symbol(char *text, size_t room, unsigned long address);
void shim_format_hashed(char *text, size_t room, unsigned long address);
int shim_current_task(char *comm, size_t room, unsigned int *cpu);
void shim_panic(void);
void shim_kasan_set_shadow(unsigned long address, size_t size, unsigned char shadow);
void shim_kasan_quiet(bool quiet);
void shim_kmemleak_alloc(unsigned long address, size_t size, int references, gfp_t gfp);
void shim_kmemleak_free(unsigned long address);
void shim_kmemleak_not_leak(unsigned long address);
void shim_kmemleak_no_scan(unsigned long address);

/* debugfs.c */
struct shim_debugfs_file {
	int (*show)(const struct shim_debugfs_file *file, const void *data, struct seq_file *out);
};

void shim_debugfs_create(void);
void shim_debugfs_remove(void);
void *shim_debugfs_folder_create(const char *name);
void shim_debugfs_folder_add(void *folder, const char *name, const void *data,
			     const struct shim_debugfs_file *file);
void shim_debugfs_folder_remove(void *folder);

/* drop.c */
void shim_call_as_callback(void (*function)(void *data), void *data);
bool shim_may_wait_for_callbacks(void);
void shim_running_drops_add(bool phase, int amount);
int shim_running_drops(bool phase);
void *shim_drop_queue_create(void);

/* ftrace.c */
struct shim_call {
	unsigned long entry;
	unsigned long return_address;
	unsigned long arguments[6];
};

enum shim_answer { SHIM_PROCEED, SHIM_RETURN_ZERO, SHIM_RETURN_ONE, SHIM_RETURN_ENOMEM };

struct shim_hook *shim_hook_create(enum shim_answer (*on_call)(const struct shim_call *call),
				   bool answers);
int shim_hook_add_address(struct shim_hook *hook, unsigned long function);
int shim_hook_add_name(struct shim_hook *hook, const char *function);
int shim_hook_register(struct shim_hook *hook);
void shim_hook_unregister(struct shim_hook *hook);
bool shim_hook_is_registered(const struct shim_hook *hook);
void shim_hook_destroy(struct shim_hook *hook);

/* map.c */
struct xarray *shim_map_create(void);
void shim_map_destroy(struct xarray *map);
bool shim_map_insert(struct xarray *map, unsigned long index, void *entry, gfp_t gfp);
void *shim_map_erase(struct xarray *map, unsigned long index);
void *shim_map_load(struct xarray *map, unsigned long index);
bool shim_map_first(struct xarray *map, unsigned long *index);

/* module.c */
int shim_module_watch(int (*coming)(const struct module *module),
		      void (*live)(const struct module *module),
		      void (*going)(const struct module *module));
const char *shim_module_name(const struct module *module);
unsigned long shim_module_text(const struct module *module, bool init, size_t *size);
unsigned long shim_module_memory(const struct module *module, unsigned int part, size_t *size);
void shim_modules_for_each(void (*visit)(const struct module *module, void *data), void *data);
bool shim_module_is_coming(const struct module *module);
bool shim_module_imports(const struct module *module, const char *prefix);
const char *shim_module_string(const struct module *module, const char *symbol, size_t *length);
bool shim_module_call_after_parameters(const struct module *module,
				       void (*then)(const struct module *module));
const char *shim_module_next_import(const struct module *module, unsigned int *index,
				    unsigned long *address);
bool shim_module_defines(const struct module *module, const char *symbol);
bool shim_module_try_pin_self(void);
void shim_module_unwatch(void);
bool shim_module_contains(const struct module *module, unsigned long address);
const struct module *shim_module_rust_dependency(const struct module *module, unsigned int index);
void shim_module_pin_self(void);
void shim_module_unpin_self(void);

/* kmalloc.c */
void *shim_kmalloc(size_t size, gfp_t gfp, int node);
void *shim_kvmalloc(size_t size, size_t align, gfp_t gfp, int node);
void *shim_krealloc(const void *memory, size_t size, size_t align, gfp_t gfp, int node);
void *shim_kvrealloc(const void *memory, size_t size, size_t align, gfp_t gfp, int node);
bool shim_is_kmalloc(const void *address);
bool shim_is_vmalloc(const void *address);
struct kmem_cache *shim_cache_create(const struct shim_cache_request *request,
				     const char *unmerged_name);
void *shim_cache_alloc(struct kmem_cache *cache, gfp_t gfp, int node, struct list_lru *lru);
bool shim_cache_alloc_bulk(struct kmem_cache *cache, gfp_t gfp, size_t count, void **objects);
bool shim_cgroup_would_pay(void);

/* oom.c */
int shim_oom_watch(unsigned long (*oom)(void));
void shim_oom_unwatch(void);
unsigned long shim_node_shortfall(int node);

/* page.c */
struct page *shim_pages_alloc(int node, gfp_t gfp, unsigned int order);
void shim_pages_free(struct page *page, unsigned int order);
void shim_pages_count_in_meminfo(struct page *page, bool reclaimable, long bytes);
struct page *shim_head_page(unsigned long address);
struct page *shim_own_head_page(unsigned long address);
unsigned long shim_page_address(struct page *page);
unsigned int shim_page_order(struct page *page);
int shim_page_node(struct page *page);
bool shim_page_is_free(struct page *page);
bool shim_page_is_emergency(struct page *page);
unsigned long shim_total_pages(void);
size_t shim_kmalloc_align(void);
size_t shim_cache_line(void);
bool shim_init_on_alloc(void);
bool shim_init_on_free(void);
unsigned int shim_node_ids(void);
int shim_local_node(void);
int shim_nearest_memory_node(int node);
bool shim_node_has_memory(int node);
int shim_node_distance(int from, int to);
enum shim_policy shim_task_policy(void);
bool shim_policy_has_node(int node);
bool shim_cpuset_has_node(int node);
void *shim_slub_create(const char *name, unsigned int size);
void shim_slub_destroy(void *cache);
void *shim_slub_zalloc(void *cache, gfp_t gfp, int node);
void shim_slub_free(void *cache, void *object);

/* page_table.c, which checks these copies. */
enum shim_page_table {
	SHIM_TABLE_ENTRIES = 512,
	SHIM_LEVEL_PAGE = 1,
	SHIM_LEVEL_LARGE = 2,
	SHIM_LEVEL_HUGE = 3,
	SHIM_TRAP_PAGE_FAULT = 14,
	SHIM_FAULT_IS_WRITE = 2,
};

const char *shim_page_table_obstacle(void);
unsigned long *shim_entry_of(unsigned long address, unsigned int *level);
bool shim_entry_maps(unsigned long entry, unsigned long address);
unsigned long shim_entry_within(unsigned long large, unsigned int index);
unsigned long shim_entry_for_table(unsigned long table);
unsigned long shim_entry_unmapped(unsigned long entry);
void shim_replace_table(unsigned long address, unsigned long table, unsigned long large);
int shim_split_huge_page(unsigned long address);
void shim_tlb_flush_page(unsigned long address, unsigned long entry);
void shim_tlb_flush_everywhere(void);
void shim_tlb_ask_to_flush(unsigned int cpu);
bool shim_tlb_flush_is_due(unsigned int cpu);
unsigned long long shim_cpu_clock_ns(void);
bool shim_fault_is_in_user_copy(const void *regs);
unsigned int shim_fault_stack(const void *regs, unsigned long *frames, unsigned int room);

/* pending.c */
bool shim_peek(unsigned long address, unsigned long *word);
bool shim_work_data_is_queued(unsigned long data);
bool shim_timer_flags_are_valid(unsigned int flags);
long shim_jiffies_until(unsigned long expires);
unsigned long shim_hrtimer_root(unsigned long address);
bool shim_is_delayed_work_timer(unsigned long function);
unsigned long shim_call_rcu_address(bool hurry);
void shim_timer_cancel(void *timer);
void shim_hrtimer_cancel(void *timer);
void shim_work_cancel(void *work);
void shim_delayed_work_cancel(void *work);
void shim_kthread_work_cancel(void *work);

/* proc.c */
int shim_proc_create(bool (*find)(unsigned int *id),
		     void (*heading)(struct seq_file *file),
		     void (*line)(struct seq_file *file, unsigned int id));
void shim_proc_remove(void);

/* holders.c */
int shim_task_next(int from, unsigned long *stack);
struct shim_task_state shim_task_state(int number, unsigned long *frames, unsigned int room);
unsigned long shim_area_start(unsigned long record);
unsigned long shim_per_cpu_address(unsigned long pointer, unsigned int cpu);
struct shim_holders shim_holders(void);

/* ram.c */
struct shim_ram_layout shim_ram_layout(void);
int shim_ram_hold(void);
void shim_ram_release(void);
long shim_ram_use(unsigned long address);
bool shim_ram_is_constant(unsigned long address);
bool shim_ram_read(void *to, unsigned long address, size_t size);
unsigned long shim_ram_direct_page(unsigned long address);
unsigned long shim_own_stack(size_t *size);
long shim_ram_kernel_pages(void);

/* resource.c */
bool shim_resource_read(unsigned long address, struct shim_resource *copy);
bool shim_resource_unlink(unsigned long address);

/* snapshot.c */
bool shim_snapshot_create(const char *name, int (*make)(struct shim_snapshot *snapshot));
void shim_snapshot_remove(const char *name);

/* sysfs.c */
struct shim_top *shim_top_create(const char *name, bool in_module, unsigned int files,
				 long (*show)(const void *data, unsigned int file, char *page),
				 int (*store)(const void *data, unsigned int file, const char *text,
					      size_t length));
void shim_top_describe(struct shim_top *top, unsigned int file, const char *name,
		       unsigned short mode);
void shim_top_remove(struct shim_top *top);
struct shim_folder *shim_folder_create(struct shim_top *top, const char *name, const void *data);
void shim_folder_remove(struct shim_folder *folder);

/* table.c */
int shim_table_reserve(unsigned int *id, unsigned int limit);
void shim_table_set(unsigned int id, void *entry);
void shim_table_erase(unsigned int id);
void *shim_table_find(unsigned int *id, unsigned int last, void (*hold)(void *entry));

/* trace.c */
void shim_trace_alloc(unsigned long caller, unsigned long object, const char *name,
		      size_t requested, size_t allocated, gfp_t gfp, int node, bool accounted);
void shim_trace_free(unsigned long caller, unsigned long object, const char *name);
bool shim_trace_follows_slabs(void);
void shim_trace_grow(const char *name, struct page *page, gfp_t gfp);
void shim_trace_reclaim(const char *name, struct page *page);

/* unwind.c */
void shim_unwind_prepare(void);
bool shim_unwind_once(unsigned long address, unsigned char shift, struct shim_registers *before,
		      struct shim_registers *after);
size_t shim_name_return_address(char *room, unsigned long address);

/* vmalloc.c */
int shim_area_watch(void (*freed)(unsigned long address));
void shim_area_unwatch(void (*freed)(unsigned long address));

/* wait.c */
void shim_wait(bool (*done)(void *data), void *data);
bool shim_wait_timeout(bool (*done)(void *data), void *data, unsigned int ms);
void shim_wake_all(void);
void shim_wait_exit(void);

/* work.c */
int shim_queues_create(void);
void shim_queues_destroy(void);
struct shim_work *shim_work_create(void (*run)(void *function, unsigned int argument),
				   void *function, unsigned int argument, enum shim_work_kind kind);
void shim_work_queue(struct shim_work *item, unsigned int delay_ms);
void shim_work_flush(struct shim_work *item);
void shim_work_stop(struct shim_work *item);
void shim_work_destroy(struct shim_work *item);
void shim_call_rcu(struct callback_head *head, void (*callback)(struct callback_head *head));
void shim_rcu_barrier(void);
void shim_kvfree_rcu_barrier(void);
void shim_synchronize_rcu(void);
void shim_synchronize_rcu_expedited(void);

#endif /* _RUST_SLAB_SHIM_H */
