// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps the limits of memory cgroups. Only SLUB can charge a single object, so
 * the twin serves every allocation that a cgroup has to pay for.
 */
#include <linux/export.h>
#include <linux/memcontrol.h>
#include <linux/moduleparam.h>
#include <linux/sched/mm.h>

#include "compat.h"

static bool move_accounted;
module_param(move_accounted, bool, 0644);
MODULE_PARM_DESC(move_accounted, "Serve what SLUB would charge to a cgroup, uncharged (default 0)");

/*
 * For each of our objects that was charged after its allocation, by address: a
 * charged SLUB allocation of its size, which lives as long as it does.
 */
DEFINE_XARRAY_FLAGS(compat_charges, XA_FLAGS_LOCK_IRQ);

/* Whether an accounted allocation here and now must be SLUB's. The root cgroup pays nothing. */
bool compat_must_charge(void)
{
#ifdef CONFIG_MEMCG
	struct mem_cgroup *memcg;

	/* SLUB cannot be called where no lock may be taken. */
	if (!memcg_kmem_online() || READ_ONCE(move_accounted) || !shim_may_lock())
		return false;

	guard(rcu)();
	if (in_task())
		memcg = current->active_memcg ?: mem_cgroup_from_task(current);
	else
		memcg = this_cpu_read(int_active_memcg);
	return memcg && parent_mem_cgroup(memcg);
#else
	return false;
#endif
}

static unsigned long key_of(const void *object)
{
	return (unsigned long)object / sizeof(void *);
}

static bool charge_ours(struct pair *pair, void *object, gfp_t gfp)
{
	unsigned long flags;
	void *charge;
	int error;

	if (xa_load(&compat_charges, key_of(object)))
		return true;

	/* Later objects come from the twin, and frees take the path that looks for a charge. */
	WRITE_ONCE(pair->charged_late, true);
	pair_close_shortcut(pair);

	charge = kmalloc(rust_slab_cache_size(pair->cache), gfp | __GFP_ACCOUNT);
	if (!charge)
		return false;
	xa_lock_irqsave(&compat_charges, flags);
	error = __xa_insert(&compat_charges, key_of(object), charge, gfp & ~__GFP_ACCOUNT);
	xa_unlock_irqrestore(&compat_charges, flags);
	if (error)
		kfree(charge);
	return error != -ENOMEM;
}

bool rust_slab_compat_charge(void *object, gfp_t gfp)
{
	struct pair *pair;
	long offset;

	if (!rust_slab_owns(object))
		return kmem_cache_charge(object, gfp);
	pair = pair_of_cache(compat_locate(object, &offset));
	if (!pair || !compat_must_charge())
		return true;
	return charge_ours(pair, object, gfp);
}
EXPORT_SYMBOL_GPL(rust_slab_compat_charge);

void __compat_uncharge(const void *object)
{
	unsigned long flags;
	void *charge;

	if (!xa_load(&compat_charges, key_of(object)))
		return;
	xa_lock_irqsave(&compat_charges, flags);
	charge = __xa_erase(&compat_charges, key_of(object));
	xa_unlock_irqrestore(&compat_charges, flags);
	kfree(charge);
}
