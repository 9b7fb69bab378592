/* SPDX-License-Identifier: GPL-2.0 */
/* What parameters.c calls in parameters.rs. */
#ifndef RUST_SLAB_PARAMETERS_H
#define RUST_SLAB_PARAMETERS_H

int rust_slab_parameter_set(const char *name, const char *text);
int rust_slab_parameter_get(const char *name, char *page);

#endif
