//! Runs tasks in parallel on the calling thread and a private thread pool, and stops on an
//! interrupt.
//!
//! The engine, the fit and the correlation search all use it. It is safe after a fork, and callers
//! on different threads do not wait for each other.

use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// The time between checks for an interrupt. It is short enough that Ctrl-C feels immediate, and
/// long enough that taking Python's GIL for the check costs nothing.
const POLL: Duration = Duration::from_millis(50);

/// Returns the number of threads that this process may run at once.
pub fn available_threads() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    if COUNT.load(Ordering::Relaxed) == 0 {
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        COUNT.store(count, Ordering::Relaxed);
    }
    COUNT.load(Ordering::Relaxed)
}

/// The threads that all calls share. A call uses only those that are idle.
struct Pool {
    /// The id of the process that started the threads.
    process: u32,
    threads: ThreadPool,
    /// The number of threads that no call has reserved.
    idle: AtomicUsize,
}

/// The reservation of one idle thread, which is released when this is dropped.
///
/// Work is queued only for a reserved thread, so it starts at once. Work that was queued for a busy
/// thread would have to wait for the whole job of another caller.
struct Reservation<'a>(&'a AtomicUsize);

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Release);
    }
}

impl Pool {
    /// Returns this process's pool, or `None` if the system refuses to start threads.
    ///
    /// A forked child inherits the pool without its threads, so it starts a new pool when it sees
    /// another process id. No lock guards the pointer, because a fork could leave that lock held.
    fn get() -> Option<&'static Self> {
        static POOL: AtomicPtr<Pool> = AtomicPtr::new(ptr::null_mut());
        // SAFETY: the pointer is null or comes from `Box::leak` below, and is never freed.
        if let Some(pool) = unsafe { POOL.load(Ordering::Acquire).as_ref() }
            && pool.process == std::process::id()
        {
            return Some(pool);
        }
        let threads = ThreadPoolBuilder::new()
            .num_threads(available_threads() - 1)
            .thread_name(|index| format!("fbgstrain-{index}"))
            .build()
            .ok()?;
        let pool: &'static Self = Box::leak(Box::new(Self {
            process: std::process::id(),
            idle: AtomicUsize::new(threads.current_num_threads()),
            threads,
        }));
        POOL.store(ptr::from_ref(pool).cast_mut(), Ordering::Release);
        Some(pool)
    }

    /// Reserves an idle thread, if there is one.
    fn reserve(&self) -> Option<Reservation<'_>> {
        let one_less = |idle: usize| idle.checked_sub(1);
        let reserved = (self.idle).fetch_update(Ordering::Acquire, Ordering::Relaxed, one_less);
        reserved.ok().map(|_| Reservation(&self.idle))
    }
}

/// Runs all `tasks` on at most this many `threads`.
///
/// Each thread calls `make_worker` once, and so has its own buffers. The calling thread works too.
/// Between its tasks it calls `interrupted`, and the run fails if that returns true.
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
    let mut wanted = threads.min(available_threads()).saturating_sub(1);
    match (wanted > 0).then(Pool::get).flatten() {
        Some(pool) => pool.threads.in_place_scope(|scope| {
            let drain = &drain;
            let mut start_idle = || {
                while wanted > 0
                    && let Some(reservation) = pool.reserve()
                {
                    wanted -= 1;
                    scope.spawn(move |_| {
                        drain(&mut || ());
                        drop(reservation);
                    });
                }
            };
            start_idle();
            drain(&mut || {
                start_idle();
                poll();
            });
        }),
        None => drain(&mut poll),
    }
    match stopped.into_inner() {
        true => Err(Error::Interrupted),
        false => Ok(()),
    }
}
