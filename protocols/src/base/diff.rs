//! What differs between two sequences of lines or words.

use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput};

/// A stretch of the old sequence, and what stands for it in the new one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stretch {
    pub old: Range<usize>,
    pub new: Range<usize>,
    pub differs: bool,
}

/// The stretches cover both sequences, in order. Where they differ widely, speed comes before the shortest answer.
pub fn compare<T: AsRef<[u8]>>(old: &[T], new: &[T]) -> Vec<Stretch> {
    let mut input = InternedInput::<&[u8]>::default();
    input.update_before(old.iter().map(T::as_ref));
    input.update_after(new.iter().map(T::as_ref));
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);
    let wide = |range: Range<u32>| range.start as usize..range.end as usize;
    let changes = diff.hunks().map(|hunk| (wide(hunk.before), wide(hunk.after)));
    let (mut stretches, mut done) = (Vec::new(), (0, 0));
    for (old, new) in changes.chain([(old.len()..old.len(), new.len()..new.len())]) {
        stretches.push(Stretch { old: done.0..old.start, new: done.1..new.start, differs: false });
        done = (old.end, new.end);
        stretches.push(Stretch { old, new, differs: true });
    }
    stretches.retain(|stretch| !stretch.old.is_empty() || !stretch.new.is_empty());
    stretches
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stretches_cover_both_sides() {
        let stretch = |old, new, differs| Stretch { old, new, differs };
        assert_eq!(
            compare(&["a", "b", "c", "d"], &["a", "x", "y", "c"]),
            [
                stretch(0..1, 0..1, false),
                stretch(1..2, 1..3, true),
                stretch(2..3, 3..4, false),
                stretch(3..4, 4..4, true)
            ]
        );
        assert_eq!(compare::<&str>(&[], &[]), []);
    }
}
