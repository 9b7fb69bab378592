// SPDX-License-Identifier: GPL-2.0
/*
 * Patches the code from the tables that a boot uses, and as a boot with mitigations=off does on
 * this CPU. Two things differ: a process may not mask interrupts, so cli and sti become nop; and
 * its addresses are positive, which patch_handle_tests() allows for.
 */
#include <asm/cpufeature.h>
#include <asm/cpuid/api.h>
#include <asm/text-patching.h>

#include "machine.h"

#define CLI 0xfa
#define STI 0xfb
#define NOP 0x90
#define CS_PREFIX 0x2e

#define for_each_entry(entry, table) \
	for (typeof(&table##_start[0]) entry = table##_start; entry < table##_end; entry++)

struct cpuinfo_x86 boot_cpu_data;

/* Not memcpy(), which cannot run before it has been patched. */
static __always_inline void put(u8 *to, const void *from, int length)
{
	for (int i = 0; i < length; i++)
		WRITE_ONCE(to[i], ((const u8 *)from)[i]);
}

static __always_inline void put_nops(u8 *to, int length)
{
	static const u8 nops[][8] = {
		{ BYTES_NOP1 }, { BYTES_NOP2 }, { BYTES_NOP3 }, { BYTES_NOP4 },
		{ BYTES_NOP5 }, { BYTES_NOP6 }, { BYTES_NOP7 }, { BYTES_NOP8 },
	};

	for (; length > 0; to += 8, length -= 8)
		put(to, nops[min(length, 8) - 1], min(length, 8));
}

static __always_inline u8 *target_of(const u8 *call)
{
	return (u8 *)call + CALL_INSN_SIZE + *(s32 *)(call + 1);
}

/* Inline, since each function returns through a thunk until this is done. */
static __always_inline void patch_returns(void)
{
	for_each_entry(site, returns) {
		u8 *code = offset_to_ptr(site);

		/* The others are the trampolines of static calls, which return already. */
		if (code[*code == CS_PREFIX] == JMP32_INSN_OPCODE)
			put(code, "\xc3\xcc\xcc\xcc\xcc", JMP32_INSN_SIZE);
	}
}

/* Each is a call or a jump, with a prefix for the registers from r8 on. */
static void patch_retpolines(void)
{
	for_each_entry(site, retpolines) {
		u8 *code = offset_to_ptr(site), *branch = code + (*code == CS_PREFIX), *next = code;
		unsigned long number = target_of(branch) - first_thunk;
		bool is_call = *branch == CALL_INSN_OPCODE;

		if (number >= 16 || (!is_call && *branch != JMP32_INSN_OPCODE))
			continue;
		if (number >= 8)
			*next++ = 0x41;
		*next++ = 0xff;
		*next++ = (is_call ? 0xd0 : 0xe0) + number % 8;
		put_nops(next, branch + CALL_INSN_SIZE - next);
	}
}

static void patch_static_calls(void)
{
	for_each_entry(site, static_calls) {
		u8 *code = offset_to_ptr(&site->addr), *target = target_of(code);

		if (*code != CALL_INSN_OPCODE)
			continue;
		/* "xor %eax, %eax" and "movb $0, (%rdi)", each padded with prefixes. */
		if (target == might_resched_call || target == cond_resched_call)
			put(code, "\x2e\x2e\x2e\x31\xc0", CALL_INSN_SIZE);
		else if (target == spin_unlock_call)
			put(code, "\x2e\x2e\xc6\x07\x00", CALL_INSN_SIZE);
	}
}

static void read_cpuid(u32 leaf, u32 subleaf, u32 *registers)
{
	registers[CPUID_EAX] = leaf;
	registers[CPUID_ECX] = subleaf;
	native_cpuid(registers, registers + 1, registers + 2, registers + 3);
}

/* Only those that choose among the instructions in these objects. */
static void find_features(void)
{
	u32 *words = boot_cpu_data.x86_capability, registers[4];

	read_cpuid(1, 0, registers);
	words[CPUID_1_ECX] = registers[CPUID_ECX];
	words[CPUID_1_EDX] = registers[CPUID_EDX];
	read_cpuid(0x80000001, 0, registers);
	words[CPUID_8000_0001_ECX] = registers[CPUID_ECX];
	read_cpuid(7, 0, registers);
	words[CPUID_7_0_EBX] = registers[CPUID_EBX];
	words[CPUID_7_EDX] = registers[CPUID_EDX];
	read_cpuid(7, 1, registers);
	words[CPUID_7_1_EAX] = registers[CPUID_EAX];
	__set_bit(X86_FEATURE_ALWAYS, (unsigned long *)words);
	__set_bit(X86_FEATURE_REP_GOOD, (unsigned long *)words);
	/* A boot infers this for AMD's CPUs, and it decides whether memset() is `rep stosb`. */
	read_cpuid(0, 0, registers);
	if (!memcmp(&registers[CPUID_EBX], "Auth", 4) && boot_cpu_has(X86_FEATURE_FSRM))
		__set_bit(X86_FEATURE_FSRS, (unsigned long *)words);
	boot_cpu_data.x86_cache_alignment = L1_CACHE_BYTES;
}

static void patch_alternatives(void)
{
	for_each_entry(entry, alternatives) {
		u8 *code = (u8 *)entry + entry->instr_offset;
		u8 *new = (u8 *)&entry->repl_offset + entry->repl_offset;
		int length = entry->replacementlen;

		/* A paravirtual call has a second entry, with the native instruction. */
		if (boot_cpu_has(entry->cpuid) == !!(entry->flags & ALT_FLAG_NOT) ||
		    entry->flags & ALT_FLAG_DIRECT_CALL)
			continue;
		put(code, new, length);
		put_nops(code + length, entry->instrlen - length);
		if (length == 1 && (*new == CLI || *new == STI))
			*code = NOP;
		if (length == 5 && (*new == CALL_INSN_OPCODE || *new == JMP32_INSN_OPCODE))
			*(s32 *)(code + 1) += new - code;
	}
}

/* A branch on a key that nothing defines stays as it was compiled, which is the key's default. */
static void patch_branches(void)
{
	for_each_entry(entry, jumps) {
		struct static_key *key = jump_entry_key(entry);
		u8 *code = (u8 *)jump_entry_code(entry);
		int size = *code == JMP8_INSN_OPCODE || *code == 0x66 ? 2 : 5;
		s32 distance = (u8 *)jump_entry_target(entry) - code - size;

		if ((char *)key >= machine_missing && (char *)key < machine_missing_end)
			continue;
		if ((atomic_read(&key->enabled) > 0) == jump_entry_is_branch(entry)) {
			put_nops(code, size);
			continue;
		}
		*code = size == 2 ? JMP8_INSN_OPCODE : JMP32_INSN_OPCODE;
		put(code + 1, &distance, size - 1);
	}
}

/*
 * Our test of a handle is a signed comparison with -MAX_ERRNO, which takes every user address for
 * an error. This makes the condition after each such comparison unsigned, as in IS_ERR().
 */
static void patch_handle_tests(void)
{
	/* The conditions l, ge, le and g, and in their places b, ae, be and a. */
	static const u8 as_unsigned[16] = { [0xc] = 0x2, [0xd] = 0x3, [0xe] = 0x6, [0xf] = 0x7 };

	for (u8 *code = text_start; code < text_end - 16; code++) {
		/* The handle is in a register, or on the stack at an offset of one byte. */
		u8 *immediate = code + (code[2] == 0x7c ? 5 : 3), *next = immediate + 4;
		s32 operand = *(s32 *)immediate;

		if ((code[0] & 0xfe) != 0x48 || code[1] != 0x81 ||
		    (code[2] < 0xf8 && code[2] != 0x7c) ||
		    (operand != -MAX_ERRNO && operand != -MAX_ERRNO - 1))
			continue;
		/* A short jump is 7x, a long one 0f 8x, and a conditional move REX 0f 4x. */
		if (*next >> 4 == 0x4)
			next++;
		if (next[0] == 0x0f && (next[1] >> 4 == 0x8 || next[1] >> 4 == 0x4))
			next++;
		else if (*next >> 4 != 0x7)
			continue;
		if (as_unsigned[*next & 0xf])
			*next = (*next & 0xf0) | as_unsigned[*next & 0xf];
	}
}

notrace __no_stack_protector void patch_code(void)
{
	host_allow_patching(text_start, text_end);
	for_each_entry(site, tracers)
		put_nops(*site, CALL_INSN_SIZE);
	patch_returns();
	patch_retpolines();
	patch_static_calls();
	find_features();
	patch_alternatives();
	patch_handle_tests();
	patch_branches();
}

int static_key_count(struct static_key *key)
{
	return atomic_read(&key->enabled);
}

static void set_key(struct static_key *key, int count)
{
	atomic_set(&key->enabled, count);
	patch_branches();
}

void static_key_enable(struct static_key *key)
{
	set_key(key, 1);
}

void static_key_disable(struct static_key *key)
{
	set_key(key, 0);
}

bool static_key_slow_inc(struct static_key *key)
{
	set_key(key, static_key_count(key) + 1);
	return true;
}

void static_key_slow_dec(struct static_key *key)
{
	set_key(key, static_key_count(key) - 1);
}
