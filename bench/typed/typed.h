/* SPDX-License-Identifier: GPL-2.0 */
/* Allocate-then-free loops in Rust, for the benchmark to time. */
#ifndef _BENCH_TYPED_H
#define _BENCH_TYPED_H

/* Which of our pointers is measured. The kernel's is a KBox, unless noted. */
enum typed_pointer {
	TYPED_OBJECT_BOX,
	TYPED_KEYED_BOX,
	/* Against an Arc. */
	TYPED_SLAB_ARC,
	/* 16 objects at a time, against a KVec of KBoxes that is reused likewise. */
	TYPED_PREFILL,
};

/* NULL unless @size is 16, 64, 256, 1024 or 4096. */
void *typed_bench_create(unsigned int size, enum typed_pointer pointer);
void typed_bench_destroy(void *bench);

/* Each round allocates, stores one word and frees. They return 0 or -ENOMEM. */
int typed_bench_box(void *bench, unsigned int rounds);
int typed_bench_kbox(void *bench, unsigned int rounds);

#endif /* _BENCH_TYPED_H */
