# SPDX-License-Identifier: GPL-2.0

OPERATIONS ?= 100000000
SEED ?= 1

.PHONY: soak test-mutants

soak: ## Run the torture client for OPERATIONS=100000000 with SEED=1; ON=<flavour> picks the kernel
	@$(IN_ROOT) scripts/build --kernel $(or $(ON),stock) selftests/torture
	@$(IN_ROOT) scripts/guest --kernel $(or $(ON),stock) --deadline $$((600 + $(OPERATIONS) / 1000)) -- \
		env -C selftests/torture ./torture.sh $(OPERATIONS) $(SEED)

test-mutants: ## Break the allocator in several ways, and see that a test notices each; M=<name> picks one
	@$(IN_ROOT) scripts/run-mutants $M
