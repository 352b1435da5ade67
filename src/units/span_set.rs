//! Sectors of any number of objects.

use super::{NameKey, Span};

/// Sorted, and merged where they touch.
#[derive(Default)]
pub struct SpanSet(Vec<(NameKey, Span)>);

impl SpanSet {
    pub fn iter(&self) -> impl Iterator<Item = (NameKey, Span)> {
        self.0.iter().copied()
    }

    pub fn bytes(&self) -> u64 {
        self.0.iter().fold(0, |sum, (_, span)| sum.saturating_add(span.bytes()))
    }

    /// The parts of `span` that are not in the set.
    pub fn gaps(&self, key: NameKey, span: Span) -> Vec<Span> {
        let first = self.0.partition_point(|(other, held)| (*other, held.end) <= (key, span.start));
        let near = self.0[first..]
            .iter()
            .take_while(|(other, held)| *other == key && held.start < span.end);
        span.without(near.map(|(_, held)| *held))
    }
}

impl IntoIterator for SpanSet {
    type Item = (NameKey, Span);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl FromIterator<(NameKey, Span)> for SpanSet {
    fn from_iter<T: IntoIterator<Item = (NameKey, Span)>>(spans: T) -> Self {
        SpanList(spans.into_iter().collect()).into_set()
    }
}

/// A set in the making.
#[derive(Default)]
pub struct SpanList(Vec<(NameKey, Span)>);

impl SpanList {
    pub fn push(&mut self, key: NameKey, span: Span) {
        // Repeats go before it grows, or a malformed disc could fill memory.
        if self.0.len() == self.0.capacity() {
            self.merge();
            self.0.reserve(self.0.len());
        }
        self.0.push((key, span));
    }

    pub fn into_set(mut self) -> SpanSet {
        self.merge();
        SpanSet(self.0)
    }

    fn merge(&mut self) {
        self.0.retain(|(_, span)| !span.is_empty());
        self.0.sort_unstable();
        self.0.dedup_by(|(key, next), (last_key, last)| {
            let joins = key == last_key && next.start <= last.end;
            if joins {
                last.end = last.end.max(next.end);
            }
            joins
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Sector;

    #[test]
    fn shared_sectors_count_once_and_keys_stay_apart() {
        let (one, two, span) = (NameKey([1; 16]), NameKey([2; 16]), |start, end| {
            Span::new(Sector(start), Sector(end))
        });
        let set: SpanSet =
            [(one, span(8, 9)), (two, span(3, 7)), (one, span(2, 4)), (one, span(0, 3))]
                .into_iter()
                .collect();
        assert_eq!(set.bytes(), 9 * 2048);
        assert_eq!(set.gaps(one, span(3, 10)), [span(4, 8), span(9, 10)]);
    }
}
