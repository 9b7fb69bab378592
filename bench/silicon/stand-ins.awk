# SPDX-License-Identifier: GPL-2.0
# Usage: nm -u OBJECT | awk -f stand-ins.awk stand-ins.txt -
# Writes assembly that defines each missing symbol: as the list says, or else as a page that faults.

NR == FNR {
	if ($1 !~ /^#/)
		for (i = 2; i <= NF; i++)
			kind[$i] = $1
	next
}

$2 ~ /^(host_|machine_missing)/ { next }

{
	print ".globl " $2
	if (kind[$2] == "zero")
		print ".text; " $2 ": xor %eax, %eax; ret"
	else if (kind[$2] == "one")
		print ".text; " $2 ": mov $1, %eax; ret"
	else if (kind[$2] == "handle")
		print ".text; " $2 ": jmp new_handle"
	else if (kind[$2] == "data")
		print ".bss; .balign 64; " $2 ": .zero 16384"
	else if (kind[$2] == "percpu")
		print ".section .data..percpu, \"aw\"; .balign 64; " $2 ": .zero 1024"
	else
		missing[count++] = $2
}

END {
	print ".globl machine_missing, machine_missing_end, machine_missing_names"
	print ".bss; .balign 4096; machine_missing:"
	for (i = 0; i < count; i++)
		print missing[i] ": .zero 4096"
	print "machine_missing_end:"
	print ".section .rodata; machine_missing_names:"
	for (i = 0; i < count; i++)
		print ".asciz \"" missing[i] "\""
}
