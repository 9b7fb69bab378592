# SPDX-License-Identifier: GPL-2.0

BENCH = @$(IN_ROOT) python3 -m bench

.PHONY: bench bench-check bench-docs

# $(value) leaves a "$" in the regular expression alone.
bench: ## Measure beside SLUB; LANE=silicon|icount|memory|..., ROWS=<regex> and REPEATS=n pick less
	$(BENCH) run $(addprefix --lane=,$(LANE)) --rows='$(value ROWS)' $(addprefix --repeats=,$(REPEATS))

bench-check: ## Fail if a fast path takes more instructions than bench/budget.toml allows
	$(BENCH) check

bench-docs: ## Put the figures of the last `make bench` in docs/performance.md and the README
	$(BENCH) docs
