# SPDX-License-Identifier: GPL-2.0

.PHONY: hunt

hunt: ## Run rust-slab check on Debian's modules and DKMS packages; T=<modules or groups> picks, JUDGE=1 only judges the last results
	@$(IN_ROOT) env PYTHONPATH=scripts python3 -m hunt $(if $(JUDGE),--judge) $T
