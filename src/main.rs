use std::process::ExitCode;

/// A scan makes millions of small allocations, and the systems' allocators take a tenth of its time over them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    telltale::main()
}
