# SPDX-License-Identifier: GPL-2.0
# In the form that many drivers outside the kernel have.

ifneq ($(KERNELRELEASE),)
obj-$(CONFIG_FRAGILE) := fragile.o
ccflags-y := -I$(PWD)/include
else
all:
	$(MAKE) -C /lib/modules/$(shell uname -r)/build M=$(PWD) CONFIG_FRAGILE=m
endif
