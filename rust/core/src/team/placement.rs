//! Which cores the helpers may run on. The caller's own affinity is never touched.
//!
//! With a third busy thread about (OpenBLAS's spin for 0.1 s after any product), the scheduler sees
//! nothing wrong in putting two of ours on one core. Only Linux is steered; every call is a hint,
//! and its failure is ignored.

#[cfg(not(target_os = "linux"))]
pub(super) use elsewhere::Placement;
#[cfg(target_os = "linux")]
pub(super) use linux::Placement;

#[cfg(target_os = "linux")]
mod linux {
    use libc::cpu_set_t;
    use std::os::unix::thread::JoinHandleExt;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::thread::JoinHandle;
    use std::time::{Duration, Instant};

    /// Long enough for the clock of a running thread to advance.
    const GLANCE: Duration = Duration::from_micros(10);

    /// The threads passed to it must still be running: glibc takes an ended one for the caller.
    pub struct Placement {
        allowed: cpu_set_t,
        callers_core: AtomicUsize,
    }

    impl Placement {
        pub fn new() -> Option<Self> {
            let mut allowed = no_cores();
            // SAFETY: the size is that of the set written to.
            let failed = unsafe { libc::sched_getaffinity(0, size_of_val(&allowed), &mut allowed) };
            (failed == 0).then_some(Self { allowed, callers_core: current_core()?.into() })
        }

        pub fn caller_has_moved(&self) -> bool {
            current_core().is_some_and(|core| self.callers_core.swap(core, Relaxed) != core)
        }

        /// Lets `helper` run anywhere but on the caller's core.
        pub fn send_away(&self, helper: &JoinHandle<()>) {
            let mut others = self.allowed;
            // SAFETY: `current_core` gives only cores that a set has room for.
            unsafe { libc::CPU_CLR(self.callers_core.load(Relaxed), &mut others) };
            confine(helper, &others);
        }

        /// Lets `helper` run on any core again. It stays where it is while that is free.
        pub fn set_free(&self, helper: &JoinHandle<()>) {
            confine(helper, &self.allowed);
        }

        /// Moves `helper` to this thread's core if it is not running. Returns whether it did.
        pub fn invite_if_stalled(&self, helper: &JoinHandle<()>) -> bool {
            let (before, since) = (time_run(helper), Instant::now());
            while since.elapsed() < GLANCE {
                std::hint::spin_loop();
            }
            let stalled = before.is_some() && before == time_run(helper);
            let Some(core) = current_core().filter(|_| stalled) else { return false };
            let mut here = no_cores();
            // SAFETY: as in `send_away`.
            unsafe { libc::CPU_SET(core, &mut here) };
            confine(helper, &here);
            true
        }
    }

    fn no_cores() -> cpu_set_t {
        // SAFETY: a set is an array of integers.
        unsafe { std::mem::zeroed() }
    }

    fn current_core() -> Option<usize> {
        // SAFETY: the call has no preconditions.
        let core = usize::try_from(unsafe { libc::sched_getcpu() }).ok()?;
        (core < 8 * size_of::<cpu_set_t>()).then_some(core)
    }

    fn confine(thread: &JoinHandle<()>, cores: &cpu_set_t) {
        let thread = thread.as_pthread_t() as libc::pthread_t;
        // SAFETY: a thread with a handle has not been joined, and the size is that of the set.
        unsafe { libc::pthread_setaffinity_np(thread, size_of_val(cores), cores) };
    }

    /// The processor time that a thread has had.
    fn time_run(thread: &JoinHandle<()>) -> Option<impl PartialEq + use<>> {
        // SAFETY: a thread with a handle has not been joined, a `timespec` is plain integers, and
        // both calls write only to the locals they are given.
        unsafe {
            let (mut clock, mut time) = (0, std::mem::zeroed::<libc::timespec>());
            let known = libc::pthread_getcpuclockid(thread.as_pthread_t() as _, &mut clock) == 0
                && libc::clock_gettime(clock, &mut time) == 0;
            known.then_some((time.tv_sec, time.tv_nsec))
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod elsewhere {
    use std::thread::JoinHandle;

    pub enum Placement {}

    impl Placement {
        pub fn new() -> Option<Self> {
            None
        }

        pub fn caller_has_moved(&self) -> bool {
            match *self {}
        }

        pub fn send_away(&self, _: &JoinHandle<()>) {}

        pub fn set_free(&self, _: &JoinHandle<()>) {}

        pub fn invite_if_stalled(&self, _: &JoinHandle<()>) -> bool {
            match *self {}
        }
    }
}
