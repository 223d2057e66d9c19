//! The test of Diebold and Mariano (1995), with the small-sample correction of Harvey, Leybourne and Newbold (1997).

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::numerics::dot;

/// The statistic, and its two-sided p-value, for differences in loss on successive dates.
///
/// `horizon` is how many dates ahead the forecasts were. `None` if the differences are too few, or all alike.
pub(super) fn diebold_mariano(differences: &[f64], horizon: usize) -> Option<(f64, f64)> {
    let count = differences.len();
    let n = differences.len() as f64;
    let h = horizon as f64;
    if count < 3.max(2 * horizon) {
        return None;
    }
    let mean = differences.iter().sum::<f64>() / n;
    let centred: Vec<f64> = differences.iter().map(|difference| difference - mean).collect();
    // Newey and West's weights: pricing errors persist for longer than the horizon alone implies.
    let lags = (horizon - 1).max(libm::cbrt(n) as usize);
    let term = |lag: usize| {
        let weight = if lag == 0 { 1.0 } else { 2.0 * (1.0 - lag as f64 / (lags + 1) as f64) };
        weight * dot(0.0, &centred[lag..], &centred[..count - lag]) / n
    };
    let variance: f64 = (0..=lags).map(term).sum();
    let statistic = mean / (variance / n).sqrt() * ((n + 1.0 - 2.0 * h + h * (h - 1.0) / n) / n).sqrt();
    let law = StudentsT::new(0.0, 1.0, n - 1.0).ok().filter(|_| statistic.is_finite())?;
    Some((statistic, 2.0 * law.sf(statistic.abs())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_a_case_worked_by_hand() {
        // The mean is 2, the covariances 1.5 and -0.5, so the variance is 1 and the statistic 2 sqrt(3).
        let (statistic, p_value) = diebold_mariano(&[1.0, 2.0, 4.0, 1.0], 1).unwrap();
        assert!((statistic - 2.0 * 3_f64.sqrt()).abs() < 1e-12);
        // The t law with three degrees of freedom has a closed form.
        let x = statistic / 3_f64.sqrt();
        assert!((p_value - (1.0 - 2.0 / std::f64::consts::PI * (libm::atan(x) + x / (1.0 + x * x)))).abs() < 1e-9);
        assert_eq!(diebold_mariano(&[0.0; 9], 1), None);
    }
}
