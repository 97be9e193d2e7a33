//! The limits on the analysis of one call.

const MAX_DEPTH: usize = 64;
/// One unit of work is a command, or this many bytes of text.
const BYTES_PER_UNIT: usize = 256;
const MAX_UNITS: usize = 50_000;

/// The work done so far.
#[derive(Default)]
pub struct Budget {
    pub units: usize,
    depth: usize,
    /// A limit was reached, so some of the call was not analysed.
    pub is_exceeded: bool,
}

impl Budget {
    /// Counts the work on `bytes` of text. False once there has been too much.
    pub fn spend(&mut self, bytes: usize) -> bool {
        self.units += 1 + bytes / BYTES_PER_UNIT;
        self.is_exceeded |= self.units > MAX_UNITS;
        self.units <= MAX_UNITS
    }

    /// Goes one level deeper, unless a limit is reached.
    pub fn descend(&mut self) -> bool {
        let may = self.depth < MAX_DEPTH && self.spend(0);
        self.is_exceeded |= !may;
        self.depth += usize::from(may);
        may
    }

    pub fn ascend(&mut self) {
        self.depth -= 1;
    }
}
