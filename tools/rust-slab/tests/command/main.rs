// SPDX-License-Identifier: GPL-2.0

//! Runs the command as a user would, on copies of a system's files. Nothing is ever loaded here;
//! `selftests/modules` does that in a guest.

mod attach;
mod attached;
mod check;
mod enable;
mod errors;
mod fixture;
mod lines;
mod load;
mod map;
mod modules;
mod owners;
mod profile;
mod relink;
mod stat;
mod terminal;
