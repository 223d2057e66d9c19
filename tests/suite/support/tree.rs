//! A fine binomial tree at constant variance, with exercise at each close. It shares nothing with the engines.

use garchd::market::Side;

/// One trading day: its interest, its yield, and the dividend that goes ex on it.
#[derive(Clone, Copy)]
pub struct Day {
    pub interest: f64,
    pub carry: f64,
    pub dividend: f64,
}

pub fn even_days(count: usize, rate: f64, dividend_yield: f64) -> Vec<Day> {
    vec![Day { interest: rate / 252.0, carry: dividend_yield / 252.0, dividend: 0.0 }; count]
}

/// The value from a spot of 100.
pub fn binomial(side: Side, is_american: bool, strike: f64, volatility: f64, days: &[Day]) -> f64 {
    let steps = 12_000_usize.div_ceil(days.len());
    let jump = volatility / (252.0 * steps as f64).sqrt();
    // Nodes a quarter of a jump apart hold four staggered trees, which lets a dividend interpolate finely.
    let reach = 4 * 9 * 110;
    let prices: Vec<f64> =
        (0..=2 * reach).map(|node| 100.0 * (0.25 * jump * (node as f64 - reach as f64)).exp()).collect();
    let payoff = |price: f64| if side == Side::Call { price - strike } else { strike - price }.max(0.0);
    let mut values: Vec<f64> = prices.iter().map(|&price| payoff(price)).collect();
    for day in days.iter().rev() {
        if day.dividend > 0.0 {
            let after_drop = |price: &f64| {
                let position = (((price - day.dividend).max(prices[0]) / prices[0]).ln() / (0.25 * jump))
                    .min((2 * reach - 1) as f64);
                values[position as usize] * (1.0 - position.fract()) + values[position as usize + 1] * position.fract()
            };
            values = prices.iter().map(after_drop).collect();
        }
        let up = (((day.interest - day.carry) / steps as f64).exp() - (-jump).exp()) / (2.0 * jump.sinh());
        let discount = (-day.interest / steps as f64).exp();
        for _ in 0..steps {
            let later = values.clone();
            (4..=2 * reach - 4)
                .for_each(|node| values[node] = discount * (up * later[node + 4] + (1.0 - up) * later[node - 4]));
        }
        if is_american {
            values.iter_mut().zip(&prices).for_each(|(value, &price)| *value = value.max(payoff(price)));
        }
    }
    values[reach]
}
