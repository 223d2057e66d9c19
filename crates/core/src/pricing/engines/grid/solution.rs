//! What a sweep leaves in the cache.

use std::sync::OnceLock;

use super::accuracy::Accuracy;
use super::surface::Surface;
use super::sweep::Spectrum;
use crate::pricing::cache::Cached;

pub(super) struct Solution {
    /// At the valuation day's close.
    pub now: Surface,
    /// At the close after it, for theta, if the option lasts beyond that.
    pub later: Option<Surface>,
    /// The least error to report, as a share of the spot.
    pub unchecked_error: f64,
    /// From which a longer maturity can go on: the value before the sweep's last steps.
    pub spectrum: Option<Spectrum>,
    /// For the lower and the upper half of the states that it serves.
    pub accuracy: [OnceLock<Accuracy>; 2],
}

impl Cached for Solution {
    fn bytes(&self) -> usize {
        let spectrum = self.spectrum.as_ref().map_or(0, Spectrum::bytes);
        self.now.bytes() + self.later.as_ref().map_or(0, Surface::bytes) + spectrum + 16 * self.now.prices.count
    }
}

impl Cached for Spectrum {
    fn bytes(&self) -> usize {
        size_of_val(&self.coefficients[..])
    }
}
