//! The engine through its public interface.

mod append;
#[path = "../common/mod.rs"]
mod common;
mod damage;
mod model;
mod opening;
mod queries;
mod renaming;
mod spec;
mod typed;
mod values;
mod writing;
