//! A few idle connections, shared by all shards of a dataset.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::storage::Database;

const IDLE_CONNECTIONS: usize = 16;

/// Nobody ever waits for the pool: when it is busy, a connection is opened or closed instead.
#[derive(Default)]
pub(crate) struct Pool {
    idle: Mutex<VecDeque<Idle>>,
}

struct Idle {
    shard: usize,
    process: u32,
    database: Database,
}

impl Pool {
    pub(super) fn take(&self, shard: usize) -> Option<Database> {
        let mut idle = self.idle.try_lock().ok()?;
        if idle.front().is_some_and(|oldest| oldest.process != std::process::id()) {
            // SQLite forbids a forked child to use its parent's connections, even to close them.
            std::mem::forget(std::mem::take(&mut *idle));
        }
        let position = idle.iter().position(|idle| idle.shard == shard)?;
        idle.remove(position).map(|idle| idle.database)
    }

    pub(super) fn put(&self, shard: usize, database: Database) {
        let Ok(mut idle) = self.idle.try_lock() else { return };
        if idle.len() == IDLE_CONNECTIONS {
            idle.pop_front();
        }
        idle.push_back(Idle { shard, process: std::process::id(), database });
    }
}
