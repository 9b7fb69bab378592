// SPDX-License-Identifier: GPL-2.0

//! What the log says of a module that leaves memory behind. May sleep.

use super::ModuleHeap;
use kernel::prelude::*;

/// Logs what `heap` still holds, by call site, the largest first. Says nothing if it is empty.
pub(super) fn log_leaks(heap: &ModuleHeap) {
    let account = &heap.account;
    let (objects, bytes) = (account.live_objects(), account.live_bytes());
    if objects == 0 {
        return;
    }
    let module = heap.module.as_str();
    pr_err!("{module}: unloaded with {objects} live objects ({bytes} bytes)\n");

    let mut leaks = KVVec::new();
    for (site, usage) in account.by_site() {
        if usage.live_objects > 0 && leaks.push(Some((site, usage)), GFP_KERNEL).is_err() {
            pr_err!("  no memory to list them all; debugfs has the rest\n");
            break;
        }
    }
    while let Some((site, usage)) = leaks
        .iter_mut()
        .max_by_key(|leak| leak.map(|(_, usage)| usage.live_bytes))
        .and_then(Option::take)
    {
        let (objects, bytes) = (usage.live_objects, usage.live_bytes);
        pr_err!(
            "  {objects} objects ({bytes} bytes) from {}\n",
            format_args!("{site}")
        );
    }
}
