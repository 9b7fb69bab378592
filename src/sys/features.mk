# SPDX-License-Identifier: GPL-2.0
# What differs between kernels, and which back end this one gets. shim/features.h has the C side.

# has HEADER,WORD: y if this header of the kernel has the word.
has = $(shell grep -qsw $2 $(srctree)/include/linux/$1 && echo y)

ifeq ($(call has,mm_types.h,compound_info),y)
ccflags-y += -DHAVE_COMPOUND_INFO
endif
ifeq ($(call has,hrtimer_bases.h,hrtimer_cpu_base),y)
ccflags-y += -DHAVE_HRTIMER_BASES
endif
ifeq ($(call has,slab.h,kvfree_atomic),y)
ccflags-y += -DHAVE_KVFREE_ATOMIC
endif
ifneq ($(shell grep -sw kvfree_rcu_barrier_on_cache $(objtree)/Module.symvers),)
ccflags-y += -DHAVE_KVFREE_RCU_BARRIERS
endif
ifneq ($(shell grep -sw vrealloc_node_align_noprof $(objtree)/Module.symvers),)
ccflags-y += -DHAVE_VREALLOC
endif
ifeq ($(call has,page-flags.h,compound_info_has_mask)$(CONFIG_HUGETLB_PAGE_OPTIMIZE_VMEMMAP),yy)
rustflags-y += --cfg tail_holds_mask
endif

# An inline back end does what preempt_disable(), preempt_enable() and virt_to_page() do in
# exactly these configurations. Any other gets the portable one.
inline-needs := SMP SPARSEMEM_VMEMMAP JUMP_LABEL
inline-rules-out := UML PREEMPT_RT DEBUG_PREEMPT TRACE_PREEMPT_TOGGLE DEBUG_VIRTUAL
ifdef CONFIG_ARM64
inline-needs += PREEMPTION
inline-rules-out += KASAN_SW_TAGS KASAN_HW_TAGS
else
inline-needs += X86_64 PREEMPT_DYNAMIC HAVE_PREEMPT_DYNAMIC_CALL
endif

why-portable := $(foreach option,$(inline-needs),$(if $(CONFIG_$(option)),,CONFIG_$(option)=n))
why-portable += $(foreach option,$(inline-rules-out),$(if $(CONFIG_$(option)),CONFIG_$(option)=y))
why-portable += $(addprefix RUST_SLAB_PORTABLE=,$(filter-out 0,$(RUST_SLAB_PORTABLE)))
why-portable := $(strip $(why-portable))
ifeq ($(why-portable),)
rustflags-y += --cfg inline_backend
endif
