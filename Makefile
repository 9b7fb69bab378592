# SPDX-License-Identifier: GPL-2.0
# Commands for people; `make help` lists them. The kernel's build reads Kbuild.

KDIR ?= /lib/modules/$(shell uname -r)/build
export KERNEL

IN_ROOT := scripts/in-root
MAKEFLAGS += --no-print-directory

# One folder of objects for each kernel, so that switching never mixes them.
OBJECTS = $(CURDIR)/build/kdir-$(firstword $(shell echo '$(abspath $(KDIR))' | cksum))
TOOLCHAIN = $(foreach name,ARCH LLVM CROSS_COMPILE RUSTC BINDGEN,$(if $($(name)),$(name)='$($(name))'))

.PHONY: module clean help

module: ## Build rust_slab.ko for KDIR=<kernel build folder>, by default the running kernel's
	@$(TOOLCHAIN) scripts/check-kdir '$(KDIR)'
	@mkdir -p '$(OBJECTS)'
	$(MAKE) -C '$(KDIR)' M='$(CURDIR)' MO='$(OBJECTS)' $(TOOLCHAIN) modules
	@cp '$(OBJECTS)/rust_slab.ko' '$(OBJECTS)/Module.symvers' .

clean: ## Remove what was built in the checkout; the cache folder stays
	rm -rf build rust_slab.ko Module.symvers

help: ## List the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' $(MAKEFILE_LIST) | \
		while read -r target text; do printf '  %-14s %s\n' "$$target" "$$text"; done
	@echo 'KERNEL=7.0 picks another kernel series. RUST_SLAB_CACHE moves the cache folder.'

include $(sort $(wildcard scripts/make/*.mk))
