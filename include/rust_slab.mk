# SPDX-License-Identifier: GPL-2.0
# Makes the modules of a Kbuild file clients of rust_slab. As its last line:
#
#	include $(RUST_SLAB)/include/rust_slab.mk
#
# C gets <rust_slab.h>, and Rust the crate rust_slab. Nothing is written in
# RUST_SLAB, the absolute path of a checkout or of the installed source.

rust-slab-top := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)

ccflags-y += -I$(rust-slab-top)/include

# A heap is found from the address that a call returns to, which a tail call would lose.
rust-slab-flags := $(ccflags-y) $(foreach name,$(filter CFLAGS_%.o,$(.VARIABLES)),$($(name)))
ifneq ($(filter %rust_slab_heap.h %rust_slab_compat.h,$(rust-slab-flags)),)
ccflags-y += -fno-optimize-sibling-calls
endif

# Only modpost needs the symbols, and the caller may have named them already.
ifdef MODPOST
ifeq ($(shell grep -ls rust_slab_cache_create $(KBUILD_EXTRA_SYMBOLS) /dev/null),)
rust-slab-symbols := $(firstword $(wildcard $(rust-slab-top)/Module.symvers \
	/var/lib/rust_slab/$(KERNELRELEASE)/Module.symvers))
ifeq ($(rust-slab-symbols),)
ifneq ($(wildcard $(rust-slab-top)/Makefile),)
rust-slab-cure := Run: make -C $(rust-slab-top) KDIR=$(abspath $(objtree))
else ifneq ($(wildcard $(rust-slab-top)/dkms.conf),)
rust-slab-cure := Run: $(if $(filter 0,$(shell id -u)),,sudo )dkms autoinstall -k $(KERNELRELEASE)
else ifneq ($(wildcard $(objtree)/rust/libkernel.rmeta),)
rust-slab-cure := In its checkout, run: sudo make install KDIR=$(abspath $(objtree))
else
rust-slab-cure := In its checkout, run: sudo make install RELEASE=$(KERNELRELEASE)
endif
# Not in $(error), which would end the command with a full stop.
$(warning rust_slab is not built for Linux $(KERNELRELEASE). $(rust-slab-cure))
$(error rust_slab's symbols are missing)
endif
override KBUILD_EXTRA_SYMBOLS += $(rust-slab-symbols)
endif
endif

# All of the crate is generic or inline, so its metadata is all that a client
# needs. A Rust object whose source is generated must depend on this itself.
rust-slab-crate := $(obj)/librust_slab.rmeta

rustflags-y += --extern rust_slab=$(rust-slab-crate)

# UML's module loader knows no position-independent relocations.
ifdef CONFIG_UML
rustflags-y += -Crelocation-model=static -Ccode-model=large
endif

# For crate/features.rs.
rust-slab-features = $(shell grep -qs "type Borrowed<'a>;" $(srctree)/rust/kernel/types.rs && \
	echo --cfg foreign_needs_static)

# Some kernels' command names the crate after the file.
quiet_cmd_rust_slab_crate = $(RUSTC_OR_CLIPPY_QUIET) $(quiet_modtag) $@
      cmd_rust_slab_crate = $(subst --crate-name librust_slab,,$(rust_common_cmd)) \
	--crate-name rust_slab $(rust-slab-features) \
	-Zallow-features=$(rust_allowed_features),cfi_encoding,derive_coerce_pointee \
	-Zalways-encode-mir --emit=metadata=$@ $<

# rustc's own errors for an unfit kernel folder or compiler name no cure. A copy of just
# include/ and crate/ lacks the script, and still builds.
PHONY += rust-slab-check
rust-slab-check:
ifneq ($(wildcard $(rust-slab-top)/scripts/check-kdir),)
	@$(rust-slab-top)/scripts/check-kdir --client $(abspath $(objtree))
endif

$(rust-slab-crate): private part-of-module := y
$(rust-slab-crate): $(rust-slab-top)/crate/lib.rs FORCE | rust-slab-check
	+$(call if_changed_dep,rust_slab_crate)

rust-slab-objects := $(foreach module,$(obj-m),$(module) \
	$(foreach list,-y -m -objs,$($(module:.o=$(list)))))
rust-slab-sources := $(wildcard $(patsubst %.o,$(src)/%.rs,$(rust-slab-objects)))

$(patsubst $(src)/%.rs,$(obj)/%.o,$(rust-slab-sources)): $(rust-slab-crate)

targets += librust_slab.rmeta
clean-files += librust_slab.rmeta
