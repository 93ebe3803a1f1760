//! Thread pools. Each job has its own, so that none outlives it or crosses a fork.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, ErrorKind, Result};

/// A pool of `threads`, or of one for each core.
pub(crate) fn pool(threads: Option<usize>) -> Result<ThreadPool> {
    let builder = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).thread_name(|i| format!("mindrecord-{i}"));
    builder.build().map_err(|cause| Error::new(ErrorKind::Io, format!("threads cannot be started: {cause}")))
}
