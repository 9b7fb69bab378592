// SPDX-License-Identifier: GPL-2.0

//! `check` and `sweep`: runs a module again and again, with one of its allocations failing each time.
//!
//! | File | Job |
//! |---|---|
//! | `campaign` | Chooses the runs, and goes on after a reboot |
//! | `lineup` | Loads and unloads the modules that are checked |
//! | `runner`, `outcome` | Make one run, and hold what it did |
//! | `workload`, `tasks` | Run the user's command, and see where it hangs |
//! | `log`, `remains` | Find faults in the kernel's log, and in what the modules left |
//! | `judge` | Blames a failure only for what does not happen without it |
//! | `coverage` | Tells which allocation sites were reached |
//! | `finding`, `report` | The result, whose fields are the keys of the JSON |

pub(crate) mod campaign;
pub(crate) mod coverage;
pub(crate) mod finding;
pub(crate) mod judge;
pub(crate) mod lineup;
mod log;
pub(crate) mod outcome;
mod remains;
pub(crate) mod report;
pub(crate) mod runner;
mod tasks;
pub(crate) mod workload;
