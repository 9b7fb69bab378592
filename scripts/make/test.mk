# SPDX-License-Identifier: GPL-2.0

# run-tests FLAVOURS: ON=<flavour> replaces them, and T=<group>[/<test>] picks tests.
run-tests = @$(IN_ROOT) scripts/run-tests $(addprefix --kernel ,$(or $(ON),$1)) $T

.PHONY: test test-debug test-arm64

test: ## Run the host's tests, then the selftests on the stock kernel; T=group[/test] picks some
	$(call run-tests,stock portable) --host

test-debug: ## Run the selftests on a KASAN and lockdep kernel, and on PREEMPT_RT
	$(call run-tests,debug rt) --deadline 7200

test-arm64: ## Run the selftests on a cross-built arm64 kernel
	$(call run-tests,arm64)
