//! Spreads jobs over the cores, and hands on their output in the order of the jobs.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

/// Output that may wait for its turn. Past this, only the job whose turn it is goes on.
const MAX_WAITING_BYTES: usize = 16 << 20;
/// Output is handed over in batches of about this size.
const BATCH_BYTES: usize = 128 << 10;
/// Small output does not wake the consumer, which would take a core from a worker. It looks this often instead.
const CONSUMER_POLL: Duration = Duration::from_millis(25);
/// The stack of every thread that reads transcripts. The parsers recurse up to their depth limits.
pub const STACK_BYTES: usize = 16 << 20;

struct Queue<T> {
    /// The output of the jobs that have started and are not yet consumed, from job `first` on.
    slots: VecDeque<Slot<T>>,
    first: usize,
    waiting_bytes: usize,
    stopped: bool,
}

struct Slot<T> {
    items: Vec<T>,
    bytes: usize,
    done: bool,
}

struct Shared<T> {
    queue: Mutex<Queue<T>>,
    has_output: Condvar,
    has_room: Condvar,
    jobs: usize,
}

impl<T> Shared<T> {
    fn lock(&self) -> MutexGuard<'_, Queue<T>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Where one job puts its output.
pub struct Output<'a, T> {
    shared: &'a Shared<T>,
    job: usize,
    items: Vec<T>,
    bytes: usize,
}

impl<T> Output<'_, T> {
    /// `bytes` is roughly what the item holds on the heap.
    pub fn push(&mut self, item: T, bytes: usize) {
        self.items.push(item);
        self.bytes += bytes + size_of::<T>();
        if self.bytes >= BATCH_BYTES {
            self.hand_over(false);
        }
    }

    fn hand_over(&mut self, done: bool) {
        let must_wait = |queue: &mut Queue<T>| {
            let is_next = queue.first == self.job && queue.slots[0].items.is_empty();
            !queue.stopped && !is_next && queue.waiting_bytes > MAX_WAITING_BYTES
        };
        let mut queue =
            self.shared.has_room.wait_while(self.shared.lock(), must_wait).unwrap_or_else(PoisonError::into_inner);
        let (at, bytes) = (self.job - queue.first, std::mem::take(&mut self.bytes));
        if queue.stopped {
            return self.items.clear();
        }
        queue.waiting_bytes += bytes;
        let slot = &mut queue.slots[at];
        slot.items.append(&mut self.items);
        (slot.bytes, slot.done) = (slot.bytes + bytes, done);
        let is_ending = queue.first + queue.slots.len() == self.shared.jobs;
        if is_ending || queue.waiting_bytes > MAX_WAITING_BYTES / 4 {
            self.shared.has_output.notify_one();
        }
    }
}

/// Also runs when the job panics, so that the consumer does not wait for it forever.
impl<T> Drop for Output<'_, T> {
    fn drop(&mut self) {
        self.hand_over(true);
    }
}

/// Runs `work` on every job. `consume` gets the output on this thread, and can end the run early.
pub fn in_order<J: Sync, T: Send, B>(
    jobs: &[J],
    work: impl Fn(&J, &mut Output<'_, T>) + Sync,
    mut consume: impl FnMut(T) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let queue = Queue { slots: VecDeque::new(), first: 0, waiting_bytes: 0, stopped: false };
    let shared =
        Shared { queue: Mutex::new(queue), has_output: Condvar::new(), has_room: Condvar::new(), jobs: jobs.len() };
    let claim = || {
        let mut queue = shared.lock();
        let job = Some(queue.first + queue.slots.len()).filter(|job| *job < jobs.len() && !queue.stopped)?;
        queue.slots.push_back(Slot { items: Vec::new(), bytes: 0, done: false });
        Some(job)
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from).min(jobs.len()) {
            let worker = || {
                while let Some(job) = claim() {
                    work(&jobs[job], &mut Output { shared: &shared, job, items: Vec::new(), bytes: 0 });
                }
            };
            thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, worker)
                .expect("the system can start a thread");
        }
        let result = std::iter::from_fn(|| next_batch(&shared)).flatten().try_for_each(&mut consume);
        shared.lock().stopped = true;
        shared.has_room.notify_all();
        result
    })
}

fn next_batch<T>(shared: &Shared<T>) -> Option<Vec<T>> {
    let must_wait = |queue: &mut Queue<T>| {
        queue.first < shared.jobs && queue.slots.front().is_none_or(|slot| !slot.done && slot.items.is_empty())
    };
    let mut queue = shared.lock();
    while must_wait(&mut queue) {
        queue = shared.has_output.wait_timeout(queue, CONSUMER_POLL).unwrap_or_else(PoisonError::into_inner).0;
    }
    let slot = queue.slots.front_mut()?;
    let (items, bytes) = (std::mem::take(&mut slot.items), std::mem::take(&mut slot.bytes));
    if slot.done {
        queue.slots.pop_front();
        queue.first += 1;
    }
    if queue.waiting_bytes > MAX_WAITING_BYTES {
        shared.has_room.notify_all();
    }
    queue.waiting_bytes -= bytes;
    Some(items)
}

/// `work` on every job, in order.
pub fn map<J: Sync, T: Send>(jobs: &[J], work: impl Fn(&J) -> T + Sync) -> Vec<T> {
    const JOBS_AT_ONCE: usize = 64;
    if jobs.len() <= JOBS_AT_ONCE {
        return jobs.iter().map(work).collect();
    }
    let (chunks, mut results) = (jobs.chunks(JOBS_AT_ONCE).collect::<Vec<_>>(), Vec::with_capacity(jobs.len()));
    let _ = in_order::<_, _, ()>(
        &chunks,
        |chunk, out| {
            for job in *chunk {
                out.push(work(job), 0);
            }
        },
        |result| {
            results.push(result);
            ControlFlow::Continue(())
        },
    );
    results
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn output_keeps_the_order_of_the_jobs_however_much_there_is() {
        let (jobs, mut seen) = ((0..50).collect::<Vec<usize>>(), Vec::new());
        let flow = in_order(
            &jobs,
            |job, out| {
                for n in 0..40 {
                    out.push(job * 40 + n, 1 << 20);
                }
            },
            |item| {
                seen.push(item);
                if item == 1500 { ControlFlow::Break("enough") } else { ControlFlow::Continue(()) }
            },
        );
        assert_eq!((flow, seen), (ControlFlow::Break("enough"), (0..=1500).collect()));
    }
}
