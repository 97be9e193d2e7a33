//! One binary for every reader. `TARGET` names the one to fuzz.

#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<String> = LazyLock::new(|| std::env::var("TARGET").expect("TARGET names what to fuzz"));

libfuzzer_sys::fuzz_target!(|input: &[u8]| telltale::fuzz::run(&TARGET, input));
