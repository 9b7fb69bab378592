# SPDX-License-Identifier: GPL-2.0

# run-tests FLAVOURS[,TESTS]: ON=<flavour> and T=<group>[/<test>] replace them.
run-tests = @$(IN_ROOT) scripts/run-tests $(addprefix --kernel ,$(or $(ON),$1)) \
	$(addprefix --repeat ,$(REPEAT)) $(if $(filter 1,$V),--verbose) $(or $T,$2)

# Those in which KASAN, kmemleak and lockdep have the most to find, for the time that they take.
KASAN_TESTS := attach core/allocation checks/double_free checks/pointers compat/contract compat/header \
	compat/cgroups compat/held-lock heaps/family heaps/own-caches heaps/ownership typed/api torture \
	guards/access guards/correct guards/pending \
	debug/guards debug/lifetime debug/kasan debug/kmemleak memory/moving memory/room memory/hotplug

.PHONY: test test-all test-rest test-kasan test-debug test-cfi test-arm64

test: ## Test each feature on the host and the stock kernel; T=group[/test] picks, REPEAT=n repeats
	$(call run-tests,stock portable) --host --part quick

test-all: ## As test, plus the long runs, the portable back end in full, and the tests of our scripts
	$(call run-tests,stock portable) --host

test-rest: ## Run only what test-all adds to test
	$(call run-tests,stock portable) --host --part rest

test-kasan: ## Run the part of test-debug that finds most, on the KASAN and lockdep kernel
	$(call run-tests,debug,$(KASAN_TESTS))

test-debug: ## Run the selftests on a KASAN and lockdep kernel, and on PREEMPT_RT
	$(call run-tests,debug rt) --deadline 7200

test-cfi: ## Run the selftests on a kernel with kCFI, symbol versions and the newest rustc
	$(call run-tests,cfi)

test-arm64: ## Run the selftests on a cross-built arm64 kernel; ON=arm64-64k has 64 KiB pages
	$(call run-tests,arm64)
