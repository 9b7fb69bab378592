/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FRAMEWORK_H
#define FRAMEWORK_H

void *framework_make(void);
void framework_adopt(void *object);

#endif
