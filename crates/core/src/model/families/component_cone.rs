//! When a component model's variance stays positive, whatever the returns.
//!
//! Let `y = q - c h` for some `c` in (0, 1), `n = alpha + phi` and `m = alpha gamma1 + phi gamma2`. In the NGARCH form,
//!
//! ```text
//! h' = sigma2 (1 - rho)         + (rho - beta) y         + h [beta + c (rho - beta) - n + n z^2 - 2 m z]
//! y' = sigma2 (1 - rho) (1 - c) + (rho - c (rho - beta)) y + h [c (1 - c) (rho - beta) - a + a z^2 - 2 b z]
//! ```
//!
//! with `a = phi - c n` and `b = phi gamma2 - c m`. If neither bracket is negative for any `z`, a state with `h > 0`
//! and `y > 0` leads to another, and the filter starts in one. In the affine form, `-n` and `-a` stand outside the
//! brackets, so `y` has a floor that is not zero, and the constant terms must cover it.

use super::safety::limit;
use crate::model::Constraint;
use crate::model::parameter::named;

/// With variances in units of the sample's, which makes both forms alike.
pub(super) struct Cone {
    sigma2: f64,
    alpha: f64,
    beta: f64,
    gamma1: f64,
    phi: f64,
    rho: f64,
    gamma2: f64,
    affine: bool,
}

impl Cone {
    pub fn new(values: &[f64], variance: f64, affine: bool) -> Self {
        let [sigma2, alpha, beta, gamma1, phi, rho, gamma2] = named(values);
        let unit = if affine { variance } else { 1.0 };
        let [alpha, phi] = [alpha, phi].map(|impact| impact / unit);
        let [gamma1, gamma2] = [gamma1, gamma2].map(|gamma| gamma * unit.sqrt());
        Self { sigma2: sigma2 / variance, alpha, beta, gamma1, phi, rho, gamma2, affine }
    }

    /// The margins by which each bracket above stays positive, at its lowest over `z`.
    pub fn conditions(&self) -> Vec<Constraint> {
        let Self { sigma2, alpha, beta, gamma1, phi, rho, gamma2, affine } = *self;
        let t = self.best_split();
        let gap = rho - beta;
        let news = alpha + phi;
        let c = ratio(phi * t, phi * t + alpha);
        let inside = f64::from(u8::from(!affine));
        // The lowest value of y's bracket, over `c (1 - c)`, so that it keeps its sense where a component vanishes.
        let distance = inside * (1.0 - t).powi(2) + (gamma2 - t * gamma1).powi(2);
        let mut conditions = vec![
            limit("the long-run variance stays positive", gap - (phi * t + alpha) * distance / (t * (1.0 - t))),
            limit("the variance stays positive", beta + c * gap - inside * news - self.leverage()),
        ];
        if affine {
            let constant = sigma2 * (1.0 - rho);
            let decay = 1.0 - rho + c * gap;
            // The least constant term of h', times `decay`: y never falls below `y_constant / decay`.
            let y_constant = constant * (1.0 - c) - (phi - c * news);
            let floor = (constant - news) * decay + gap * y_constant;
            conditions.push(limit("days with no move leave a positive variance", floor / (decay + 1e-6)));
        }
        conditions
    }

    /// The least variance that one return can leave, from `h = q = 1`.
    pub fn trough(&self) -> f64 {
        self.sigma2 * (1.0 - self.rho) + self.rho - (self.alpha + self.phi) - self.leverage()
    }

    /// `m^2 / n`
    fn leverage(&self) -> f64 {
        ratio((self.alpha * self.gamma1 + self.phi * self.gamma2).powi(2), self.alpha + self.phi)
    }

    /// The `t` in `c = phi t / (phi t + alpha)` that leaves y's bracket the most room in the NGARCH form. Any would be
    /// sound. It is kept from the ends, where the conditions would have a kink.
    fn best_split(&self) -> f64 {
        let Self { alpha, gamma1, phi, gamma2, .. } = *self;
        let mut below = 0.02;
        let mut above = 0.9;
        for _ in 0..48 {
            let t = 0.5 * (below + above);
            let rest = 1.0 - t;
            let skew = gamma2 - t * gamma1;
            let of_distance = -2.0 * (rest + gamma1 * skew) / (rest * rest + skew * skew);
            let log_slope = ratio(phi, phi * t + alpha) + of_distance + (t - rest) / (t * rest);
            *if log_slope > 0.0 { &mut above } else { &mut below } = t;
        }
        below
    }
}

/// Zero where there is no news at all.
fn ratio(numerator: f64, denominator: f64) -> f64 {
    if denominator == 0.0 { 0.0 } else { numerator / denominator }
}
