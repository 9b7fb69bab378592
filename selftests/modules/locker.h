/* SPDX-License-Identifier: GPL-2.0 */
#ifndef LOCKER_H
#define LOCKER_H

void locker_store(void *parcel);

#endif
