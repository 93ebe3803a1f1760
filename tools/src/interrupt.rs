//! Ctrl-C during a write: the first asks the work to stop and clean up, the second ends the process.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use mindrecord::Cancel;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// A flag that is set when the user asks to stop.
pub fn watch() -> io::Result<Arc<AtomicBool>> {
    let asked = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, Arc::clone(&asked))?;
        flag::register(signal, Arc::clone(&asked))?;
    }
    Ok(asked)
}

/// Runs `work`, which is cancelled when the user asks to stop.
pub fn cancellable<T>(work: impl FnOnce() -> T) -> io::Result<T> {
    let (asked, cancel, (alive, ended)) = (watch()?, Cancel::new(), mpsc::channel::<()>());
    let theirs = cancel.clone();
    std::thread::spawn(move || {
        while ended.recv_timeout(Duration::from_millis(50)) == Err(mpsc::RecvTimeoutError::Timeout) {
            if asked.load(Relaxed) {
                theirs.cancel();
            }
        }
    });
    let result = cancel.run(work);
    drop(alive);
    Ok(result)
}
