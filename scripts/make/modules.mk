# SPDX-License-Identifier: GPL-2.0

.PHONY: test-modules

test-modules: ## Run stock filesystems, block and network modules moved, then load hundreds more; T=workloads/<test> and SURVEY=<modules> pick, CHECKS=off turns the checks off
	@$(foreach flavour,$(or $(ON),stock debug),$(IN_ROOT) env SURVEY='$(SURVEY)' CHECKS='$(CHECKS)' \
		selftests/workloads/prepare $(flavour) $T &&) true
	$(call run-tests,stock debug,workloads) --deadline 14400
