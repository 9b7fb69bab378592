// SPDX-License-Identifier: GPL-2.0
/* Memory shortage: how much a node lacks, and a notifier for the OOM killer. */

#include <linux/mmzone.h>
#include <linux/notifier.h>
#include <linux/oom.h>
#include <linux/vmstat.h>

#include "shim.h"

unsigned long shim_node_shortfall(int node)
{
	unsigned long pages = 0;

	if (!node_online(node))
		return 0;
	for (int i = 0; i < MAX_NR_ZONES; i++) {
		struct zone *zone = &NODE_DATA(node)->node_zones[i];
		unsigned long free = zone_page_state(zone, NR_FREE_PAGES);

		if (managed_zone(zone) && free < high_wmark_pages(zone))
			pages += high_wmark_pages(zone) - free;
	}
	return pages;
}

static unsigned long (*on_oom)(void);

static int oom_event(struct notifier_block *block, unsigned long unused, void *freed)
{
	*(unsigned long *)freed += on_oom();
	return NOTIFY_OK;
}

static struct notifier_block notifier = { .notifier_call = oom_event };

int shim_oom_watch(unsigned long (*oom)(void))
{
	on_oom = oom;
	return register_oom_notifier(&notifier);
}

void shim_oom_unwatch(void)
{
	unregister_oom_notifier(&notifier);
}
