//! Runs tasks on the calling thread and a private pool, and stops when asked to.

use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// Often enough that Ctrl-C feels immediate, seldom enough that taking the GIL costs nothing.
const POLL: Duration = Duration::from_millis(50);

/// The number of threads that this process may run at once.
pub fn available_threads() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    if COUNT.load(Ordering::Relaxed) == 0 {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        COUNT.store(count, Ordering::Relaxed);
    }
    COUNT.load(Ordering::Relaxed)
}

/// This process's pool, or `None` if the system refuses threads.
///
/// A forked child inherits the pool without its threads, so pools are keyed by process id. No
/// lock guards the pointer, because a fork could leave it held.
fn pool() -> Option<&'static ThreadPool> {
    static POOL: AtomicPtr<(u32, ThreadPool)> = AtomicPtr::new(ptr::null_mut());
    // SAFETY: the pointer is null or comes from `Box::leak` below, and is never freed.
    if let Some((owner, pool)) = unsafe { POOL.load(Ordering::Acquire).as_ref() }
        && *owner == std::process::id()
    {
        return Some(pool);
    }
    let pool = ThreadPoolBuilder::new()
        .num_threads(available_threads() - 1)
        .thread_name(|index| format!("fbgstrain-{index}"))
        .build()
        .ok()?;
    let entry: &'static _ = Box::leak(Box::new((std::process::id(), pool)));
    POOL.store(ptr::from_ref(entry).cast_mut(), Ordering::Release);
    Some(&entry.1)
}

/// Gives every task to a worker. Each thread makes its own worker, and so its own scratch space.
///
/// The calling thread works too, and between its tasks asks `interrupted` whether to stop.
pub(crate) fn run<T: Send, W: FnMut(T)>(
    tasks: impl Iterator<Item = T> + Send,
    threads: usize,
    make_worker: impl Fn() -> W + Sync,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let tasks = Mutex::new(tasks);
    let stopped = AtomicBool::new(false);
    let drain = |after_task: &mut dyn FnMut()| {
        let mut worker = make_worker();
        let next = || tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
        while !stopped.load(Ordering::Relaxed)
            && let Some(task) = next()
        {
            worker(task);
            after_task();
        }
    };
    let mut polled = Instant::now();
    let mut poll = || {
        if polled.elapsed() > POLL {
            stopped.store(interrupted(), Ordering::Relaxed);
            polled = Instant::now();
        }
    };
    let helpers = threads.min(available_threads()).saturating_sub(1);
    match (helpers > 0).then(pool).flatten() {
        Some(pool) => pool.in_place_scope(|scope| {
            for _ in 0..helpers {
                scope.spawn(|_| drain(&mut || ()));
            }
            drain(&mut poll);
        }),
        None => drain(&mut poll),
    }
    match stopped.into_inner() {
        true => Err(Error::Interrupted),
        false => Ok(()),
    }
}
