# SPDX-License-Identifier: GPL-2.0
# patch.c rewrites every call of these, so only their addresses matter. The offset of an indirect
# thunk is its register's number.

	.section .rodata
	.globl __fentry__, __x86_return_thunk, __SCT__queued_spin_unlock
__fentry__:
__x86_return_thunk:
	.byte 0
__SCT__queued_spin_unlock:
	.byte 0

	.irp register, rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
	.globl __x86_indirect_thunk_\register
__x86_indirect_thunk_\register:
	.byte 0
	.endr
