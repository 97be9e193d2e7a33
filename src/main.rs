//! The `telltale` command.

#![forbid(unsafe_code)]

use std::process::ExitCode;

// A scan makes millions of small allocations, and the systems' allocators spend a tenth of its time on them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    telltale::main()
}
