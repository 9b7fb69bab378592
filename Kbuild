# SPDX-License-Identifier: GPL-2.0

obj-m := rust_slab.o

shims := client context debug debugfs drop ftrace holders kmalloc map module oom page page_table pending \
	proc ram resource snapshot sysfs table trace unwind vmalloc wait work
stand-ins := caches copies frees kmalloc usercopy

# These read the address that their call returns to, which a tracer would replace with its own.
untraced := $(stand-ins:%=src/moved/stand_ins/%.o) src/api/callers.o
$(foreach object,$(untraced),$(eval CFLAGS_REMOVE_$(object) = $$(CC_FLAGS_FTRACE)))

# A frame of one of these on an allocation's stack says that the memory is a client's.
CFLAGS_src/sys/shim/kmalloc.o := -fno-optimize-sibling-calls

rust_slab-y := crate.o $(shims:%=src/sys/shim/%.o) $(untraced) src/moved/hooks.o \
	src/moved/hooked_paths.o src/attach/probes.o src/observe/parameters.o src/api/exports.o

ccflags-y := -I$(src)/include -I$(src)/src/sys/shim

include $(src)/src/sys/features.mk

# A panic is a kernel BUG, and the selftests check that the module links to
# none. Input is range-checked by hand; debug kernels check all arithmetic.
ifndef CONFIG_RUST_DEBUG_ASSERTIONS
rustflags-y += -Coverflow-checks=n
endif

ifdef CONFIG_UML
rustflags-y += -Crelocation-model=static -Ccode-model=large
endif

# bindgen reads only headers that need no compiler flags of the architecture.
quiet_cmd_shim_bindgen = BINDGEN $@
      cmd_shim_bindgen = $(BINDGEN) $< -o $@ --rust-target 1.82 --use-core \
	--ctypes-prefix kernel::ffi --no-layout-tests --no-doc-comments \
	--no-prepend-enum-name --no-recursive-allowlist \
	--allowlist-item '(shim|SHIM|RUST_SLAB)_.*|rust_slab_(args|cache|flags|move)' \
	-- --target=$(shell $(CC) $(CLANG_FLAGS) -dumpmachine) \
	-w -fms-extensions -D__KERNEL__ -D__BINDGEN__ -Wp,-MMD,$(depfile) \
	$(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(filter -I%,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)) $(ccflags-y)

$(obj)/bindings_generated.rs: $(src)/src/bindings.h FORCE
	$(call if_changed_dep,shim_bindgen)

# rust_slab.ko cannot hold an object named rust_slab.o, hence a rule of its own.
$(obj)/crate.o: export RUST_SLAB_BINDINGS = $(abspath $(obj)/bindings_generated.rs)
$(obj)/crate.o: $(src)/rust_slab.rs $(obj)/bindings_generated.rs FORCE
	$(if $(why-portable),@$(kecho) 'rust_slab: using the portable back end: $(why-portable)')
	+$(call if_changed_rule,rustc_o_rs)

targets += bindings_generated.rs
clean-files += bindings_generated.rs
