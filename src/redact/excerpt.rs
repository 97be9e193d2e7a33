//! Short evidence from a long text. Secrets are found first and the text is cut afterwards.

use std::ops::Range;

use super::{Redacted, Redactor, assignment, merge, personal, shapes};

/// A text up to this long is shown whole.
const MAX_WHOLE_LEN: usize = 480;
/// The start of a longer one, which names the program.
const HEAD_LEN: usize = 120;
/// The context shown on each side of a match.
const CONTEXT_LEN: usize = 50;
const MAX_MATCH_LEN: usize = 160;
const MAX_MATCHES: usize = 3;
/// How far beyond a shown part secrets are looked for. It exceeds the longest key and value that are recognised.
const MARGIN: usize = 20 << 10;
/// Where no secret can span many lines, only the lines within this distance are searched.
const NEAR_MARGIN: usize = 320;

impl Redactor<'_> {
    /// The start of `text` and the surroundings of each of `keep`, such as the match and the destination.
    /// Personal data is masked too.
    pub fn excerpt(&self, text: &str, keep: &[&str]) -> Redacted {
        let places = keep
            .iter()
            .filter(|kept| !kept.is_empty())
            .filter_map(|kept| text.find(kept).map(|at| at..at + kept.len()));
        self.excerpt_parts(text, parts(text, places), keep)
    }

    /// The same, for a match whose position is known.
    pub fn excerpt_at(&self, text: &str, place: Range<usize>) -> Redacted {
        self.excerpt_parts(text, parts(text, std::iter::once(place)), &[])
    }

    /// About `bytes` of `text`: its start and, of a longer one, its end.
    pub fn ends(&self, text: &str, bytes: usize) -> Redacted {
        let (head, tail) = (bytes * 2 / 3, text.len().saturating_sub(bytes / 3));
        let parts = if head < tail { vec![(0, head), (tail, text.len())] } else { vec![(0, text.len())] };
        let whole = |(start, end)| text.floor_char_boundary(start)..text.floor_char_boundary(end);
        self.excerpt_parts(text, parts.into_iter().map(whole).collect(), &[])
    }

    fn excerpt_parts(&self, text: &str, parts: Vec<Range<usize>>, destinations: &[&str]) -> Redacted {
        let mut shown = String::new();
        for part in &parts {
            let Range { start, end } = self.surroundings(text, part);
            let window = &text[start..end];
            let mut secrets = self.find(window);
            if self.privacy.mask_personal_data {
                personal::find(window, destinations, &mut secrets);
            }
            self.render(window, part.start - start..part.end - start, &merge(secrets), &mut shown);
            if part.end < text.len() {
                shown.push_str(" … ");
            }
        }
        shown.truncate(shown.trim_end().len());
        Redacted::from_masked(shown)
    }

    /// The stretch of `text` that holds every secret which reaches into `part`, with what marks it as one.
    fn surroundings(&self, text: &str, part: &Range<usize>) -> Range<usize> {
        let within = |margin: usize| {
            text.floor_char_boundary(part.start.saturating_sub(margin))..text.floor_char_boundary(part.end + margin)
        };
        let (far, near) = (within(MARGIN), within(NEAR_MARGIN));
        // On a very long line, a value that starts beyond the reach of a name has no white space in it.
        let reach = within(NEAR_MARGIN + assignment::MAX_VALUE_DISTANCE);
        let line_start = text[reach.start..near.start].rfind('\n').map(|at| reach.start + at);
        let word_start =
            || text[far.start..reach.start].rfind(' ').map(|at| far.start + at.saturating_sub(NEAR_MARGIN));
        let start = text.floor_char_boundary(line_start.or_else(word_start).unwrap_or(far.start));
        let end = text[near.end..reach.end].find('\n').map_or(reach.end, |at| near.end + at);
        let may_span_lines = || {
            self.privacy.has_extra_keys()
                || shapes::has_key_armour(&text[far.start..end])
                || assignment::may_open_long_value(&text[far.start..end])
                || self.find_known(&text[far.clone()]).any(|secret| {
                    let (first, last) = (far.start + secret.range.start, far.start + secret.range.end);
                    (first < start && last > part.start) || (last > end && first < part.end)
                })
        };
        if (start..end) == far || may_span_lines() { far } else { start..end }
    }
}

fn parts(text: &str, places: impl Iterator<Item = Range<usize>>) -> Vec<Range<usize>> {
    let around = |place: Range<usize>| {
        place.start.saturating_sub(CONTEXT_LEN)..place.end.min(place.start + MAX_MATCH_LEN) + CONTEXT_LEN
    };
    let mut parts: Vec<Range<usize>> = places.take(MAX_MATCHES).map(around).collect();
    parts.push(0..if text.len() <= MAX_WHOLE_LEN || parts.is_empty() { MAX_WHOLE_LEN } else { HEAD_LEN });
    parts.sort_by_key(|part| part.start);
    parts.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    parts.into_iter().map(|part| text.floor_char_boundary(part.start)..text.floor_char_boundary(part.end)).collect()
}
