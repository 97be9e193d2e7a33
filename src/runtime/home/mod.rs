//! Follows taint from one session of a home into later ones.
//!
//! Every session tree is first judged alone, so trees can be read in parallel and in any order. That reading also
//! gives a [`Contribution`]: the facts that the tree leaves behind, and the paths and values that it looked for. The
//! [`HomeMemory`] holds these by time, and finds the few trees that looked for something which another had left. Only
//! those are read again, by a [`Replay`], which adds correlations and never takes a finding back.

mod contribution;
mod index;
mod memory;
mod replay;

pub use contribution::Contributions;
pub use memory::{EntryKey, EntryKind, HomeChange, HomeMemory, MemberId};
pub use replay::{Replay, ReplayOutput};

/// A keyed digest of a home folder's path.
pub type HomeId = u64;
