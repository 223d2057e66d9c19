//! What a surrogate asks of an engine.

/// The options that share a variance state and a maturity.
#[derive(Clone, Debug)]
pub(crate) struct Smile {
    /// Its index among the states.
    pub state: usize,
    /// From 1.
    pub days: u32,
    /// `ln(K / F)`
    pub log_strikes: Vec<f64>,
}
