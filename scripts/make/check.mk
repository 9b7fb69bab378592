# SPDX-License-Identifier: GPL-2.0

.PHONY: check

# These reach the scripts as they were typed. make would otherwise expand each $ in them.
DRIVER_VARIABLES := M RUN TREE MODULE PARAMETERS KBUILD OPTIONS QEMU TIMEOUT
unexport $(DRIVER_VARIABLES)
$(foreach name,$(DRIVER_VARIABLES),$(eval check shell: export DRIVER_$(name) := $$(value $(name))))
check shell: export DRIVER_BASE := $(value PWD)

check: ## Build the driver in M=<folder>, and test it and its error paths with RUN='<command>' in a guest
	@scripts/check-driver $(or $(ON),stock)
