// SPDX-License-Identifier: GPL-2.0
/* The direct map's page table entries, the TLB, and the kernel's page faults, on x86-64. */

#include <linux/mm.h>
#include <linux/sched/clock.h>
#include <linux/smp.h>

#include "shim.h"

#if defined(CONFIG_X86_64) && !defined(CONFIG_UML)
#include <asm/invpcid.h>
#include <asm/set_memory.h>
#include <asm/trap_pf.h>
#include <asm/trapnr.h>

#include "frames.h"

static_assert(PTRS_PER_PTE == SHIM_TABLE_ENTRIES);
static_assert(X86_TRAP_PF == SHIM_TRAP_PAGE_FAULT);
static_assert((int)X86_PF_WRITE == (int)SHIM_FAULT_IS_WRITE);
static_assert((int)PG_LEVEL_4K == (int)SHIM_LEVEL_PAGE);
static_assert((int)PG_LEVEL_2M == (int)SHIM_LEVEL_LARGE);
static_assert((int)PG_LEVEL_1G == (int)SHIM_LEVEL_HUGE);

const char *shim_page_table_obstacle(void)
{
	if (cpu_feature_enabled(X86_FEATURE_XENPV))
		return "the hypervisor owns the page tables";
	return NULL;
}

unsigned long *shim_entry_of(unsigned long address, unsigned int *level)
{
	return (unsigned long *)lookup_address(address, level);
}

bool shim_entry_maps(unsigned long entry, unsigned long address)
{
	return (entry & _PAGE_PRESENT) && (entry & _PAGE_RW) && !(entry & _PAGE_USER) &&
	       pte_pfn(native_make_pte(entry)) == PHYS_PFN(__pa(address));
}

unsigned long shim_entry_within(unsigned long large, unsigned int index)
{
	pmd_t pmd = native_make_pmd(large);
	pgprotval_t flags = protval_large_2_4k(pgprot_val(pmd_pgprot(pmd)) & ~_PAGE_PSE);

	return native_pte_val(pfn_pte(pmd_pfn(pmd) + index, __pgprot(flags)));
}

unsigned long shim_entry_for_table(unsigned long table)
{
	return __pa(table) | _KERNPG_TABLE;
}

void shim_replace_table(unsigned long address, unsigned long table, unsigned long large)
{
	pgd_t *pgd = (pgd_t *)__va(read_cr3_pa()) + pgd_index(address);
	pud_t *pud = pud_offset(p4d_offset(pgd, address), address);

	if (!pud_leaf(*pud) && pmd_page_vaddr(*pmd_offset(pud, address)) == table)
		WRITE_ONCE(*pmd_offset(pud, address), native_make_pmd(large));
}

unsigned long shim_entry_unmapped(unsigned long entry)
{
	pte_t pte = native_make_pte(entry);
	/* In an entry that is not present, the global bit would mean PROT_NONE. */
	pgprotval_t flags = pte_flags(pte) & ~(_PAGE_PRESENT | _PAGE_GLOBAL);

	/* This inverts the frame number, against L1TF. */
	return native_pte_val(pfn_pte(pte_pfn(pte), __pgprot(flags)));
}

int shim_split_huge_page(unsigned long address)
{
	struct page *page = virt_to_page((void *)address);

	/* These are the only exported functions that make the kernel split a page. */
	return set_pages_uc(page, PTRS_PER_PTE) ?: set_pages_wb(page, PTRS_PER_PTE);
}

/* The kernel exports its own function for this to KVM only. */
static void flush_all(void *unused)
{
	unsigned long flags, cr4;

	if (cpu_feature_enabled(X86_FEATURE_INVPCID)) {
		invpcid_flush_all();
		return;
	}
	local_irq_save(flags);
	cr4 = native_read_cr4();
	asm volatile("mov %0, %%cr4; mov %1, %%cr4" : : "r"(cr4 ^ X86_CR4_PGE), "r"(cr4) : "memory");
	local_irq_restore(flags);
}

void shim_tlb_flush_page(unsigned long address, unsigned long entry)
{
	/* Under PTI the direct map is not global, and INVLPG would reach only one address space. */
	if (!(entry & _PAGE_GLOBAL) && cpu_feature_enabled(X86_FEATURE_PCID))
		flush_all(NULL);
	else
		asm volatile("invlpg (%0)" : : "r"(address) : "memory");
}

bool shim_fault_is_in_user_copy(const void *regs)
{
	return ((const struct pt_regs *)regs)->flags & X86_EFLAGS_AC;
}

unsigned int shim_fault_stack(const void *registers, unsigned long *frames, unsigned int room)
{
	return frames_from((struct pt_regs *)registers, frames, room);
}

#else

/* After this answer, nothing calls the other functions. */
const char *shim_page_table_obstacle(void)
{
	return "they need x86-64";
}

unsigned long *shim_entry_of(unsigned long address, unsigned int *level)
{
	return NULL;
}

bool shim_entry_maps(unsigned long entry, unsigned long address)
{
	return false;
}

unsigned long shim_entry_within(unsigned long large, unsigned int index)
{
	return 0;
}

unsigned long shim_entry_for_table(unsigned long table)
{
	return 0;
}

void shim_replace_table(unsigned long address, unsigned long table, unsigned long large)
{
}

unsigned long shim_entry_unmapped(unsigned long entry)
{
	return 0;
}

int shim_split_huge_page(unsigned long address)
{
	return -EOPNOTSUPP;
}

static void flush_all(void *unused)
{
}

void shim_tlb_flush_page(unsigned long address, unsigned long entry)
{
}

bool shim_fault_is_in_user_copy(const void *regs)
{
	return false;
}

unsigned int shim_fault_stack(const void *regs, unsigned long *frames, unsigned int room)
{
	return 0;
}

#endif

void shim_tlb_flush_everywhere(void)
{
	on_each_cpu(flush_all, NULL, true);
}

/* Whether the CPU's request has been sent, and its flush has not begun. */
static DEFINE_PER_CPU(int, flush_is_due);

static void flush_as_asked(void *unused)
{
	xchg(this_cpu_ptr(&flush_is_due), 0);
	flush_all(NULL);
}

static DEFINE_PER_CPU(call_single_data_t, flush_request) = CSD_INIT(flush_as_asked, NULL);

void shim_tlb_ask_to_flush(unsigned int cpu)
{
	int *is_due = per_cpu_ptr(&flush_is_due, cpu);

	if (!xchg(is_due, 1) &&
	    smp_call_function_single_async(cpu, per_cpu_ptr(&flush_request, cpu)))
		WRITE_ONCE(*is_due, 0);
}

bool shim_tlb_flush_is_due(unsigned int cpu)
{
	return READ_ONCE(per_cpu(flush_is_due, cpu));
}

unsigned long long shim_cpu_clock_ns(void)
{
	return sched_clock();
}
