// SPDX-License-Identifier: GPL-2.0
/*
 * A queue of requests, as a driver would keep for its device. Files in
 * /sys/kernel/debug/rust_slab_requests/ stand in for both ends:
 *
 *	echo 4096 > submit	# queue a request for this sector
 *	cat complete		# take the oldest one, and print its sector
 */
#include <linux/debugfs.h>
#include <linux/list.h>
#include <linux/module.h>
#include <linux/spinlock.h>

#include <rust_slab.h>

struct sample_request {
	struct list_head link;
	u64 sector;
	u8 command[64];
};

static struct rust_slab_cache *requests;
static struct dentry *folder;
static LIST_HEAD(queue);
static DEFINE_SPINLOCK(queue_lock);

static int submit_request(void *unused, u64 sector)
{
	struct sample_request *request = rust_slab_cache_zalloc(requests, GFP_KERNEL);

	if (!request)
		return -ENOMEM;
	request->sector = sector;

	guard(spinlock)(&queue_lock);
	list_add_tail(&request->link, &queue);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(submit_fops, NULL, submit_request, "%llu\n");

static int complete_request(void *unused, u64 *sector)
{
	struct sample_request *request;

	guard(spinlock)(&queue_lock);
	request = list_first_entry_or_null(&queue, struct sample_request, link);
	if (!request)
		return -ENODATA;
	list_del(&request->link);
	*sector = request->sector;
	rust_slab_cache_free(requests, request);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(complete_fops, complete_request, NULL, "%llu\n");

static int __init requests_init(void)
{
	const struct rust_slab_args args = {
		.align = __alignof__(struct sample_request),
		.limit = 1 << 20,
	};

	requests = rust_slab_cache_create("requests", sizeof(struct sample_request), &args,
					  RUST_SLAB_HWCACHE_ALIGN);
	if (IS_ERR(requests))
		return PTR_ERR(requests);

	folder = debugfs_create_dir(KBUILD_MODNAME, NULL);
	debugfs_create_file_unsafe("submit", 0200, folder, NULL, &submit_fops);
	debugfs_create_file_unsafe("complete", 0400, folder, NULL, &complete_fops);
	return 0;
}
module_init(requests_init);

static void __exit requests_exit(void)
{
	struct sample_request *request, *next;

	debugfs_remove(folder);
	list_for_each_entry_safe(request, next, &queue, link)
		rust_slab_cache_free(requests, request);
	rust_slab_cache_destroy(requests);
}
module_exit(requests_exit);

MODULE_DESCRIPTION("A queue of requests on rust_slab");
MODULE_LICENSE("GPL");
