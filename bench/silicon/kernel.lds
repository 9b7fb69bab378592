/* SPDX-License-Identifier: GPL-2.0 */
/* Gathers the code that is patched, the tables that say where, and the per-CPU data. */
SECTIONS {
	.kernel.text 0 : ALIGN(4096) {
		text_start = .;
		/* A heap is found by the pages of its module's code. */
		*moved.o(.text .text.*)
		. = ALIGN(4096);
		moved_text_end = .;
		*(.text .text.* .*.text .altinstr_replacement .altinstr_aux)
		. = ALIGN(4096);
		text_end = .;
	}
	.kernel.percpu 0 : ALIGN(4096) { percpu_start = .; *(.data..percpu*) percpu_end = .; }
	/* Padding between two objects would put a table out of step. */
	.kernel.tables 0 : ALIGN(8) SUBALIGN(2) {
		jumps_start = .; *(__jump_table) jumps_end = .;
		tracers_start = .; *(__mcount_loc) tracers_end = .;
		returns_start = .; *(.return_sites) returns_end = .;
		retpolines_start = .; *(.retpoline_sites) retpolines_end = .;
		static_calls_start = .; *(.static_call_sites) static_calls_end = .;
		alternatives_start = .; *(.altinstructions) alternatives_end = .;
	}
	/DISCARD/ : {
		*(.discard.* .export_symbol .modinfo .note.* .orc_* .call_sites .ibt_endbr_seal)
		*(__ksymtab* __patchable_function_entries .eh_frame)
	}
}
