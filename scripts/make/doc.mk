# SPDX-License-Identifier: GPL-2.0

.PHONY: doc

doc: ## Render the typed Rust interface in build/doc
	@$(IN_ROOT) scripts/doc
