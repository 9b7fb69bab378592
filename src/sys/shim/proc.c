// SPDX-License-Identifier: GPL-2.0
/* /proc/rust_slabinfo: position 0 is the heading, and position n + 1 is id n. */

#include <linux/proc_fs.h>
#include <linux/seq_file.h>

#include "shim.h"

#define FILE_NAME "rust_slabinfo"

static bool (*find_id)(unsigned int *id);
static void (*show_heading)(struct seq_file *file);
static void (*show_line)(struct seq_file *file, unsigned int id);

static void *lines_start(struct seq_file *file, loff_t *position)
{
	unsigned int id = *position - 1;

	if (*position) {
		if (!find_id(&id))
			return NULL;
		*position = id + 1;
	}
	return (void *)(unsigned long)(*position + 1);
}

static void *lines_next(struct seq_file *file, void *cursor, loff_t *position)
{
	++*position;
	return lines_start(file, position);
}

static void lines_stop(struct seq_file *file, void *cursor)
{
}

static int lines_show(struct seq_file *file, void *cursor)
{
	unsigned long position = (unsigned long)cursor - 1;

	if (position)
		show_line(file, position - 1);
	else
		show_heading(file);
	return 0;
}

static const struct seq_operations lines __maybe_unused = {
	.start = lines_start,
	.next = lines_next,
	.stop = lines_stop,
	.show = lines_show,
};

int shim_proc_create(bool (*find)(unsigned int *id),
		     void (*heading)(struct seq_file *file),
		     void (*line)(struct seq_file *file, unsigned int id))
{
	find_id = find;
	show_heading = heading;
	show_line = line;
	if (IS_ENABLED(CONFIG_PROC_FS) && !proc_create_seq(FILE_NAME, 0400, NULL, &lines))
		return -ENOMEM;
	return 0;
}

void shim_proc_remove(void)
{
	remove_proc_entry(FILE_NAME, NULL);
}
