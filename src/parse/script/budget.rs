//! The one budget that bounds the time and memory of evaluating a script.

use super::value::Value;

/// The least that a step costs, which bounds their number.
const STEP_BYTES: usize = 256;
const VALUE_BYTES: usize = size_of::<Value<'_>>();

/// The bytes that evaluation may still build. A charge that does not fit empties it.
pub struct Budget {
    left: usize,
    /// Some charge did not fit.
    pub was_exceeded: bool,
}

impl Budget {
    /// A budget of this many bytes.
    pub fn new(bytes: usize) -> Self {
        Self { left: bytes, was_exceeded: false }
    }

    /// Whether too little is left to be worth starting on a statement. That counts as exceeding it.
    pub fn is_spent(&mut self) -> bool {
        self.left < 8 * STEP_BYTES && !self.charge(usize::MAX)
    }

    /// Takes `bytes`, and says whether they were there.
    pub fn charge(&mut self, bytes: usize) -> bool {
        let fits = bytes <= self.left;
        self.left = self.left.saturating_sub(bytes);
        self.was_exceeded |= !fits;
        fits
    }

    /// Pays for one step of evaluation.
    pub fn charge_step(&mut self) -> bool {
        self.charge(STEP_BYTES)
    }

    /// Pays for `copies` of a value. Each level of nesting doubles the price, so the budget also bounds depth.
    pub fn charge_value(&mut self, value: &Value<'_>, copies: usize) -> bool {
        let mut charge_text = |text: &str| self.charge((VALUE_BYTES + text.len()).saturating_mul(copies));
        let own_fits = match value {
            Value::Text(text) | Value::Tool(text) | Value::Global(text) => charge_text(text),
            Value::Map(entries) => charge_text("") && entries.iter().all(|(key, _)| charge_text(key)),
            _ => charge_text(""),
        };
        own_fits && value.inner().all(|inner| self.charge_value(inner, copies.saturating_mul(2)))
    }

    /// Sets a part aside for the code that follows, so that one costly statement does not hide the next. Once the
    /// budget has been exceeded, most of it is set aside. Returns what to give to [`Self::release`].
    pub fn reserve(&mut self) -> usize {
        let reserved = if self.was_exceeded { self.left / 4 * 3 } else { self.left / 16 };
        self.left -= reserved;
        reserved
    }

    /// Sets aside all but `bytes`.
    pub fn reserve_all_but(&mut self, bytes: usize) -> usize {
        let reserved = self.left.saturating_sub(bytes);
        self.left -= reserved;
        reserved
    }

    /// Gives back what was set aside.
    pub fn release(&mut self, reserved: usize) {
        self.left += reserved;
    }
}
