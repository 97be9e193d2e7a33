//! A scan makes millions of small allocations, and the systems' allocators take a tenth of its time over them.
//!
//! mimalloc is faster, but goes through a whole page before it reuses a block, and by then the transcript has pushed
//! that block out of the processor's cache. So each thread keeps the small blocks that it freed last.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;

use libmimalloc_sys::{mi_free, mi_malloc};
use mimalloc::MiMalloc;

pub struct Allocator;

/// The sizes of the kept blocks are multiples of this.
const STEP: usize = 32;
const SIZES: usize = 64;
const MOST_KEPT: usize = 64;

/// For each size, a list of blocks that each start with the address of the next, and its length.
struct Spares([Cell<(*mut u8, usize)>; SIZES]);

thread_local! {
    static SPARES: Spares = const { Spares([const { Cell::new((ptr::null_mut(), 0)) }; SIZES]) };
}

/// Which list serves `layout`, if it is small and any block is aligned enough for it.
#[inline]
fn list_of(layout: Layout) -> Option<usize> {
    Some(layout.size().wrapping_sub(1) / STEP).filter(|list| *list < SIZES && layout.align() <= align_of::<usize>())
}

impl Spares {
    #[inline]
    fn take(&self, list: usize) -> Option<*mut u8> {
        let (block, length) = self.0[list].get();
        let length = length.checked_sub(1)?;
        // SAFETY: `keep` wrote an address there, and nothing has used the block since.
        self.0[list].set((unsafe { block.cast::<*mut u8>().read() }, length));
        Some(block)
    }

    /// # Safety
    /// `block` is free, and was allocated for this list.
    #[inline]
    unsafe fn keep(&self, list: usize, block: *mut u8) -> bool {
        let (next, length) = self.0[list].get();
        if length < MOST_KEPT {
            unsafe { block.cast::<*mut u8>().write(next) };
            self.0[list].set((block, length + 1));
        }
        length < MOST_KEPT
    }
}

impl Drop for Spares {
    fn drop(&mut self) {
        let blocks = (0..SIZES).flat_map(|list| std::iter::repeat(list).map_while(|list| self.take(list)));
        // SAFETY: each came from mimalloc, and is in no list now.
        blocks.for_each(|block| unsafe { mi_free(block.cast()) });
    }
}

// SAFETY: every block comes from mimalloc, a small one with the full size of its list, and is in use or in one list.
unsafe impl GlobalAlloc for Allocator {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some(list) = list_of(layout) else { return unsafe { MiMalloc.alloc(layout) } };
        let spare = SPARES.try_with(|spares| spares.take(list)).ok().flatten();
        spare.unwrap_or_else(|| unsafe { mi_malloc((list + 1) * STEP).cast() })
    }

    #[inline(never)]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if list_of(layout).is_none() {
            return unsafe { MiMalloc.alloc_zeroed(layout) };
        }
        let block = unsafe { self.alloc(layout) };
        if !block.is_null() {
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if list_of(layout).is_none_or(|list| SPARES.try_with(|spares| unsafe { spares.keep(list, block) }) != Ok(true))
        {
            unsafe { mi_free(block.cast()) };
        }
    }

    #[inline(never)]
    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        let new = unsafe { Layout::from_size_align_unchecked(size, old.align()) };
        match (list_of(old), list_of(new)) {
            (None, None) => unsafe { MiMalloc.realloc(block, old, size) },
            (from, to) if from == to => block,
            _ => unsafe {
                let moved = self.alloc(new);
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, old.size().min(size));
                    self.dealloc(block, old);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn blocks_keep_their_content_as_they_grow_shrink_and_change_threads() {
        let made = std::thread::spawn(|| (0..2200).map(|size| vec![size as u8; size]).collect::<Vec<_>>());
        let mut blocks = made.join().unwrap();
        for (size, block) in blocks.iter_mut().enumerate() {
            block.extend(vec![size as u8; size]);
            block.truncate(size / 2);
            block.shrink_to_fit();
            assert!(vec![0u8; size].iter().all(|byte| *byte == 0));
        }
        assert!(blocks.iter().enumerate().all(|(size, block)| *block == vec![size as u8; size / 2]));
    }
}
