//! Simulated underlyings, so that a new server has something to quote.

use jiff::civil::date;

use super::Backend;
use garchd_core::error::Result;
use garchd_core::market::{Calendar, Market, Observation};
use garchd_core::model::{Family, Mean, Measure, Model, Shock};
use garchd_core::pricing::Projection;
use garchd_store::Update;

const RATE: f64 = 0.04;

impl Backend {
    /// Stores ten years of simulated closes under each demo name that is still free, and gives the names.
    pub(super) fn add_demo_underlyings(&self) -> Result<Vec<&'static str>> {
        let models = [
            ("DEMO", Model::new(Family::Ngarch, &[2.1e-6, 0.075, 0.84, 0.95], Mean::RiskPremium(0.02), Shock::Normal)?),
            (
                "DEMO-HN",
                Model::new(
                    Family::HestonNandi { lags: 1 },
                    &[2e-7, 3.6e-6, 0.76, 240.0],
                    Mean::RiskPremium(1.2),
                    Shock::Normal,
                )?,
            ),
            ("DEMO-GJR", Model::new(Family::Gjr, &[6e-6, 0.03, 0.92, 0.07], Mean::RiskPremium(0.03), Shock::Ged(1.4))?),
        ];
        for ((name, model), seed) in
            models.iter().zip(1..).filter(|((name, _), _)| self.store.peek(name, None).is_none())
        {
            let observations = self.simulated_closes(model, seed)?;
            self.store.write(
                name,
                &Update { observations, model: Some(model.clone()), rate: Some(RATE), ..Update::default() },
            )?;
        }
        Ok(models.map(|(name, _)| name).into())
    }

    /// They end at 100, so that strikes are easy to choose.
    fn simulated_closes(&self, model: &Model, seed: u64) -> Result<Vec<Observation>> {
        let calendar = Calendar::weekdays();
        let start = date(2015, 12, 31);
        let end = date(2025, 12, 31);
        let state = &model.stationary_state()?;
        let market = &Market::new(1.0, RATE, 0.0);
        let trading_days = calendar.count(start, end) as u32;
        let projection = Projection { model, state, market, measure: Measure::Physical, trading_days, paths: 1, seed };
        let prices = self.pricer.simulate(&projection)?.paths(0..1)?.0.remove(0).prices;
        let last = prices[prices.len() - 1];
        Ok(calendar
            .days_after(start)
            .zip(prices)
            .map(|(day, price)| Observation::new(Some(day), (1e6 * price / last).round() / 1e4))
            .collect())
    }
}
