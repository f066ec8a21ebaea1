//! Threads with large stacks that take jobs from one queue.

use std::io;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, PoisonError};

use teras_ide::guard;

type Job<State> = Box<dyn FnOnce(&mut State) + Send>;

/// Each thread has a `State` of its own. With one thread, jobs run in order.
pub struct Workers<State>(Sender<Job<State>>);

impl<State: Default + 'static> Workers<State> {
    pub fn start(name: &str, threads: usize) -> io::Result<Workers<State>> {
        let (sender, jobs) = mpsc::channel::<Job<State>>();
        let jobs = Arc::new(Mutex::new(jobs));
        for _ in 0..threads {
            let jobs = Arc::clone(&jobs);
            guard::analysis_thread(name).spawn(move || {
                let next = || jobs.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
                let mut state = State::default();
                while let Some(job) = next() {
                    // A job that fails drops its reply, which tells whoever waits for it.
                    _ = guard::interruptible(|| job(&mut state));
                }
            })?;
        }
        Ok(Workers(sender))
    }

    pub fn run(&self, job: impl FnOnce(&mut State) + Send + 'static) {
        _ = self.0.send(Box::new(job));
    }
}
