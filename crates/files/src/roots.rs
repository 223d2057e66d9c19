//! The roots of listed index options, from Cboe's and Nasdaq's contract specifications.

/// Each index, whose own root settles in the morning, and its other roots.
const INDICES: [(&str, &[&str]); 5] = [
    ("SPX", &["SPXW", "SPXQ", "SPXPM"]),
    ("NDX", &["NDXP"]),
    ("RUT", &["RUTW", "RUTQ"]),
    ("VIX", &["VIXW"]),
    ("DJX", &["DJXW"]),
];

/// The index that a root is for, where that has another name.
pub fn listed_underlying(root: &str) -> Option<&'static str> {
    INDICES.iter().find(|(_, roots)| roots.contains(&root)).map(|(index, _)| *index)
}

pub fn settles_in_the_morning(root: &str) -> bool {
    root == "VIXW" || INDICES.iter().any(|(index, _)| *index == root)
}

/// Options on these are European.
pub fn is_index_root(root: &str) -> bool {
    settles_in_the_morning(root) || listed_underlying(root).is_some() || ["XSP", "XEO", "XND", "MRUT"].contains(&root)
}
