# SPDX-License-Identifier: GPL-2.0
# make KDIR=<kernel build folder> RUST_SLAB=<checkout or installed source>

KDIR ?= /lib/modules/$(shell uname -r)/build
RUST_SLAB ?= /usr/src/rust_slab

.PHONY: modules clean
modules clean:
	$(MAKE) -C '$(KDIR)' M='$(CURDIR)' RUST_SLAB='$(abspath $(RUST_SLAB))' $@
