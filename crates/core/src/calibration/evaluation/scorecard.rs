//! One contender's errors, by moneyness, maturity and date.

use super::Pricing;
use crate::calibration::panel::{ScreenedQuote, Session};
use crate::calibration::{Loss, Losses, Residual};
use crate::cancel::Cancel;
use crate::market::Date;
use crate::model::Model;

/// Where buckets meet: in strike over forward, as in Heston and Nandi (2000), and in calendar days.
pub const MONEYNESS_EDGES: [f64; 4] = [0.95, 0.99, 1.01, 1.05];
pub const MATURITY_EDGES: [u32; 4] = [20, 40, 70, 180];

#[derive(Default)]
pub struct Scorecard {
    pub name: String,
    pub overall: Losses,
    pub by_moneyness: [Losses; MONEYNESS_EDGES.len() + 1],
    pub by_maturity: [Losses; MATURITY_EDGES.len() + 1],
    /// One for each date that was to be priced.
    pub by_date: Vec<Day>,
    pub unpriced: u64,
    /// The root mean square of the loss, over the ad hoc surface's on the same quotes.
    pub ratio_to_ad_hoc: Option<f64>,
    pub warnings: Vec<String>,
}

#[derive(Default)]
pub struct Day {
    pub date: Option<Date>,
    /// Its hedges are those opened on the date before, and closed on this one.
    pub losses: Losses,
    pub model: Option<Model>,
    pub variance: Option<f64>,
    /// One for each quote; `None` if it could not be priced.
    pub residuals: Vec<Option<Residual>>,
}

impl Scorecard {
    /// Scores the prices of each session in turn.
    pub(super) fn fill(&mut self, sessions: &[Session], days: Vec<(Day, Vec<Option<Pricing>>)>, cancel: &Cancel) {
        let mut held: Vec<(&ScreenedQuote, f64)> = Vec::new();
        for (session, (mut day, pricings)) in sessions.iter().zip(days) {
            for (quote, delta) in held.drain(..) {
                if let Some(gain) =
                    session.tradable.get(&quote.identity()).map(|later| hedged_gain(quote, delta, later))
                {
                    self.tables(quote, &mut day).into_iter().for_each(|losses| losses.hedge.add(gain));
                }
            }
            let prices: Vec<Option<f64>> =
                pricings.iter().map(|pricing| pricing.map(|pricing| pricing.price)).collect();
            let residuals = session.residuals(&prices, cancel);
            for (quote, outcome) in session.quotes.iter().zip(pricings.iter().zip(&residuals)) {
                match outcome {
                    (Some(pricing), Some(residual)) => {
                        self.tables(quote, &mut day).into_iter().for_each(|losses| losses.add(quote, residual));
                        held.push((quote, pricing.delta));
                    }
                    _ => self.unpriced += 1,
                }
            }
            self.by_date.push(Day { date: session.date, residuals, ..day });
        }
    }

    fn tables<'a>(&'a mut self, quote: &ScreenedQuote, day: &'a mut Day) -> [&'a mut Losses; 4] {
        let moneyness = MONEYNESS_EDGES.partition_point(|&edge| edge <= quote.moneyness());
        let maturity = MATURITY_EDGES.partition_point(|&edge| edge < quote.calendar_days());
        [&mut self.overall, &mut self.by_moneyness[moneyness], &mut self.by_maturity[maturity], &mut day.losses]
    }

    /// For each date, the two sums of squared losses and the count, over the quotes that both priced.
    pub(super) fn against(&self, other: &Self, loss: Loss) -> Vec<[f64; 3]> {
        let sums = |(own, others): (&Day, &Day)| {
            let pairs = own.residuals.iter().zip(&others.residuals).filter_map(|(own, other)| own.zip(*other));
            pairs.fold([0.0; 3], |[a, b, n], (own, other)| {
                [a + own.error(loss).powi(2), b + other.error(loss).powi(2), n + 1.0]
            })
        };
        self.by_date.iter().zip(&other.by_date).map(sums).filter(|sums| sums[2] > 0.0).collect()
    }
}

/// The gain from buying an option with borrowed money, and selling its delta in the forward to its expiry.
///
/// The forward carries the dividends and the cost of borrow, so neither needs to be known.
fn hedged_gain(opened: &ScreenedQuote, delta: f64, closed: &ScreenedQuote) -> f64 {
    let interest = closed.discount / opened.discount;
    closed.price - interest * (opened.price + delta / opened.growth * (closed.forward - opened.forward))
}
