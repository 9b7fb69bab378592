# SPDX-License-Identifier: GPL-2.0

.PHONY: run shell

run: ## Run the kernel's FAT and stock ext4 on rust_slab in a guest, attach to overlay, and show who owns the memory
	@$(IN_ROOT) scripts/build selftests/fat
	@echo '==> Booting the stock kernel under virtme-ng (half a minute without KVM)'
	@$(IN_ROOT) scripts/guest --vng -- scripts/vm/demo

shell: ## Open a shell in a guest that has the module loaded; M=<folder> builds your driver for it
	@scripts/shell $(or $(ON),stock) $(dir $(wildcard samples/*/Kbuild)) selftests/fat selftests/modules
