# SPDX-License-Identifier: GPL-2.0

.PHONY: lint format

lint: ## Run clippy, rustfmt, checkpatch, kernel-doc, shellcheck, ruff and mypy; L=<name> picks one
	@$(IN_ROOT) scripts/lint $L

format: ## Reformat the Rust and Python files
	@$(IN_ROOT) scripts/lint --format
