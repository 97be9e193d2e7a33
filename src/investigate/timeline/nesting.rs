//! Orders a tree's entries so that each subagent's stay together, below the session that started it.

use std::collections::{BTreeMap, HashMap};

use super::Entry;

/// Subagents nested deeper than this are listed after the rest.
const MAX_DEPTH: usize = 32;

/// The entries of one session.
#[derive(Default)]
pub struct Thread {
    pub parent: Option<String>,
    pub entries: Vec<Entry>,
    /// The positions of the calls that wait for a result, by call id.
    pub open: HashMap<String, usize>,
    /// How many entries were left out since the last one that was kept.
    pub left_out: u64,
}

/// Puts each subagent's entries, in one piece, where its first one falls among its parent's.
pub fn nest(mut threads: BTreeMap<String, Thread>) -> Vec<Entry> {
    threads.retain(|_, thread| !thread.entries.is_empty());
    let mut by_start: Vec<(u64, String)> =
        threads.iter().map(|(id, thread)| (thread.entries[0].order, id.clone())).collect();
    by_start.sort();
    let (mut tops, mut children) = (Vec::<&str>::new(), HashMap::<String, Vec<(u64, &str)>>::default());
    for (start, id) in &by_start {
        match threads[id].parent.as_ref().filter(|parent| threads.contains_key(*parent)) {
            Some(parent) => children.entry(parent.clone()).or_default().push((*start, id)),
            None => tops.push(id),
        }
    }
    let mut entries = Vec::new();
    // After the top sessions come any that were not reached: parent ids can form a loop, or nest too deep.
    for id in tops.into_iter().chain(by_start.iter().map(|(_, id)| id.as_str())) {
        append(id, 0, &mut threads, &children, &mut entries);
    }
    entries
}

fn append(
    id: &str,
    depth: usize,
    threads: &mut BTreeMap<String, Thread>,
    children: &HashMap<String, Vec<(u64, &str)>>,
    out: &mut Vec<Entry>,
) {
    let Some(thread) = threads.remove(id) else { return };
    let mut waiting = children.get(id).filter(|_| depth < MAX_DEPTH).into_iter().flatten().peekable();
    for entry in thread.entries {
        while let Some((_, child)) = waiting.next_if(|(start, _)| *start < entry.order) {
            append(child, depth + 1, threads, children, out);
        }
        out.push(Entry { depth, ..entry });
    }
    for (_, child) in waiting {
        append(child, depth + 1, threads, children, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(threads: &[(&str, Option<&str>, &[u64])]) -> Vec<(u64, usize)> {
        let thread = |(id, parent, orders): &(&str, Option<&str>, &[u64])| {
            let entries = orders.iter().map(|order| Entry { order: *order, ..Entry::default() }).collect();
            (id.to_string(), Thread { parent: parent.map(str::to_owned), entries, ..Thread::default() })
        };
        nest(threads.iter().map(thread).collect()).iter().map(|entry| (entry.order, entry.depth)).collect()
    }

    #[test]
    fn subagents_that_ran_side_by_side_each_stay_in_one_piece() {
        let threads: &[(_, _, &[u64])] = &[
            ("main", None, &[1, 7]),
            ("a", Some("main"), &[2, 5]),
            ("b", Some("main"), &[3, 6]),
            ("c", Some("a"), &[4]),
        ];
        assert_eq!(nested(threads), [(1, 0), (2, 1), (4, 2), (5, 1), (3, 1), (6, 1), (7, 0)]);
    }

    #[test]
    fn parents_in_a_loop_lose_no_entry() {
        assert_eq!(nested(&[("a", Some("b"), &[1]), ("b", Some("a"), &[2])]), [(1, 0), (2, 1)]);
    }
}
