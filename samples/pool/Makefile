# SPDX-License-Identifier: GPL-2.0
# make KDIR=<kernel build folder> RUST_SLAB=<checkout or installed source>

# Installing rust_slab makes the first folder, which has the Rust crate metadata.
RELEASE ?= $(shell uname -r)
KDIR ?= $(or $(wildcard /var/lib/rust_slab/$(RELEASE)/build),/lib/modules/$(RELEASE)/build)
RUST_SLAB ?= $(firstword $(wildcard /usr/src/rust_slab /usr/local/src/rust_slab) ../..)

.PHONY: modules clean
modules clean:
	@test -e '$(KDIR)/Makefile' || '$(RUST_SLAB)/scripts/check-kdir' --client '$(KDIR)'
	$(MAKE) -C '$(KDIR)' M='$(CURDIR)' RUST_SLAB='$(abspath $(RUST_SLAB))' $@
