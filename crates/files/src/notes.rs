//! Wording for what a reader says of a file.

/// Says that these lines were skipped, and what they hold.
pub(super) fn lines_note(lines: Vec<usize>, content: &str) -> Option<String> {
    (!lines.is_empty()).then(|| format!("skipped {content}: line {}", some_of(&lines)))
}

/// The first few, and a count of the rest.
pub fn some_of<T: ToString>(items: &[T]) -> String {
    const SHOWN: usize = 8;
    let first = Vec::from_iter(items.iter().take(SHOWN).map(T::to_string)).join(", ");
    if items.len() > SHOWN { format!("{first} and {} more", items.len() - SHOWN) } else { first }
}
