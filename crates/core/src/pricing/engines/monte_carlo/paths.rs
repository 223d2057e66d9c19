//! The one simulation loop.

use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Day, DayTerms, Dynamics, Origin, Recursion, Schedule, VarianceState, with_recursion};
use crate::numerics::{Draws, LANES, Lanes, NormalStream, Real, Simd, vectorized};

/// The paths that share a random stream. The second half mirrors the draws of the first.
pub(crate) const GROUP: usize = 64;
pub(crate) const VECTORS: usize = GROUP / LANES;
/// The groups in one job for rayon.
pub(crate) const BLOCK: usize = 16;

/// Where the component recursions are stopped from turning negative.
pub(crate) const COMPONENT_FLOOR: f64 = 1e-10;
/// Bounds that only keep the arithmetic finite. At the upper one the price is zero within a day.
const VARIANCES: (f64, f64) = (1e-30, 100.0);

/// One number for each path of a group.
pub(crate) type Row = [[f64; LANES]; VECTORS];

/// A moment at which paths are recorded: after some closes, and then part of a night.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Fixing {
    pub closes: u32,
    pub night: f64,
}

impl Fixing {
    pub fn after(closes: u32) -> Self {
        Self { closes, night: 0.0 }
    }
}

/// A group's paths, with one row for each fixing.
#[derive(Clone, Default)]
pub(crate) struct PathRecord {
    /// The price over its forward.
    pub growth: Vec<Row>,
    /// The next day's variance, if recorded.
    pub variance: Vec<Row>,
    /// The next day's `q`, if variance is recorded and the family has one.
    pub long_run: Vec<Row>,
    /// The paths that touched the floor.
    pub floored: f64,
    /// Each day's draws, to be used in place of the group's own stream if there are any.
    pub draws: Vec<Draws>,
    /// For each whole day of given draws, the log growth before it and its volatility.
    pub trail: Vec<[Row; 2]>,
}

pub(crate) struct Paths<'a> {
    pub dynamics: &'a Dynamics,
    pub state: &'a VarianceState,
    pub schedule: Schedule,
    pub seed: u64,
    /// In rising order.
    pub fixings: &'a [Fixing],
    pub records_variance: bool,
    pub cancel: &'a Cancel,
}

impl Paths<'_> {
    /// Simulates a group for each record. A group's paths depend only on the seed and its number.
    pub fn fill(&self, first_group: u64, records: &mut [PathRecord]) {
        let model = &self.dynamics.model;
        let mean_absolute_shock = self.dynamics.mean_absolute_shock;
        vectorized!(simd => {
            let values: Vec<_> = model.values().iter().map(|&value| Lanes::splat(simd, value)).collect();
            let origin = Origin { state: self.state, mean_absolute_shock: Lanes::splat(simd, mean_absolute_shock), resumable: false };
            with_recursion!(model.family(), &values, &origin, recursion => {
                for (group, record) in (first_group..).zip(records.iter_mut()) {
                    self.cancel.checkpoint();
                    self.run(simd, &recursion, group, record);
                }
            })
        });
    }

    /// One group, day by day. This loop alone is compiled for each family.
    #[inline(always)]
    fn run<S: Simd, R: Recursion<Lanes<S>>>(&self, simd: S, start: &R, group: u64, record: &mut PathRecord) {
        let rows = |wanted: bool| if wanted { self.fixings.len() } else { 0 };
        record.growth.resize(rows(true), Row::default());
        record.variance.resize(rows(self.records_variance), Row::default());
        record.long_run.resize(rows(self.records_variance && start.long_run_variance().is_some()), Row::default());

        let zero = Lanes::splat(simd, 0.0);
        let mut stream = NormalStream::new(simd, self.seed, group);
        let mut recursions: [R; VECTORS] = std::array::from_fn(|_| start.clone());
        let mut log_growth = [zero; VECTORS];
        let mut floored = [zero; VECTORS];
        let lognormal_mean = self.dynamics.lognormal_mean();
        let mut fixings = self.fixings.iter().enumerate().peekable();
        for closes in 0.. {
            let [a, b, c, d] = match record.draws.get(closes as usize) {
                Some([a, b, c, d]) => {
                    [Lanes::load(simd, a), Lanes::load(simd, b), Lanes::load(simd, c), Lanes::load(simd, d)]
                }
                None => stream.draw(),
            };
            let draws = [a, b, c, d, -a, -b, -c, -d];
            while let Some((row, fixing)) = fixings.next_if(|(_, fixing)| fixing.closes == closes) {
                for (i, recursion) in recursions.iter().enumerate() {
                    let mut total = log_growth[i];
                    if fixing.night > 0.0 {
                        let variance = recursion.variance() * fixing.night;
                        total = total + variance.sqrt() * draws[i] - variance * 0.5;
                    }
                    record.growth[row][i] = total.exp().to_array();
                    if let Some(variance) = record.variance.get_mut(row) {
                        variance[i] = recursion.variance().to_array();
                    }
                    if let (Some(long_run), Some(value)) = (record.long_run.get_mut(row), recursion.long_run_variance())
                    {
                        long_run[i] = value.to_array();
                    }
                }
            }
            if fixings.peek().is_none() {
                break;
            }
            if let Some([positions, volatilities]) = record.trail.get_mut(closes as usize) {
                for (i, recursion) in recursions.iter().enumerate() {
                    (positions[i], volatilities[i]) = (log_growth[i].to_array(), recursion.volatility().to_array());
                }
            }
            match (lognormal_mean, self.schedule.on(closes)) {
                (Some(mean), None) => {
                    for (i, recursion) in recursions.iter_mut().enumerate() {
                        let volatility = recursion.volatility();
                        log_growth[i] = log_growth[i] + (volatility * draws[i] - recursion.variance() * 0.5);
                        let shock = draws[i] - mean.like(zero).normal_shift(volatility);
                        advance(recursion, volatility, shock, &mut floored[i]);
                    }
                }
                (_, terms) => {
                    let mut day = AnyDay { variances: draws, volatilities: draws, shocks: draws, log_growth };
                    for (i, recursion) in recursions.iter().enumerate() {
                        day.variances[i] = recursion.variance();
                        day.volatilities[i] = recursion.volatility();
                    }
                    self.pass(simd, &mut day, terms, group, closes);
                    log_growth = day.log_growth;
                    for (i, recursion) in recursions.iter_mut().enumerate() {
                        advance(recursion, day.volatilities[i], day.shocks[i], &mut floored[i]);
                    }
                }
            }
        }
        record.floored = 0.0;
        for touched in floored {
            record.floored += touched.sum();
        }
    }

    /// A day under any law, measure and terms. It stays out of line, so that no family has a copy of it.
    #[inline(never)]
    fn pass<S: Simd>(&self, simd: S, day: &mut AnyDay<S>, terms: Option<&DayTerms>, group: u64, number: u32) {
        let rest_of_day = terms.and_then(|terms| terms.rest_of_day.as_ref());
        simd.vectorize(
            #[inline(always)]
            || {
                for i in 0..VECTORS {
                    let (log_return, shock) =
                        self.dynamics.day(day.variances[i], day.volatilities[i], day.shocks[i], rest_of_day);
                    day.log_growth[i] = day.log_growth[i] + log_return;
                    day.shocks[i] = shock;
                }
                if let Some(variance) = terms.map(|terms| terms.event_variance).filter(|&variance| variance > 0.0) {
                    // A stream of its own leaves every other draw as it was.
                    let [a, b, c, d] = NormalStream::new(simd, self.seed, group + (u64::from(number + 1) << 44)).draw();
                    for (total, draw) in day.log_growth.iter_mut().zip([a, b, c, d, -a, -b, -c, -d]) {
                        *total = *total + (draw * variance.sqrt() - 0.5 * variance);
                    }
                }
            },
        );
    }
}

/// A group on one day, with all that belongs to its family left out.
struct AnyDay<S: Simd> {
    variances: [Lanes<S>; VECTORS],
    volatilities: [Lanes<S>; VECTORS],
    /// They go in as normal draws.
    shocks: [Lanes<S>; VECTORS],
    log_growth: [Lanes<S>; VECTORS],
}

/// Moves a recursion past a day, and sets `floored` to one on the paths whose variance turns negative.
#[inline(always)]
fn advance<S: Simd, R: Recursion<Lanes<S>>>(
    recursion: &mut R,
    volatility: Lanes<S>,
    shock: Lanes<S>,
    floored: &mut Lanes<S>,
) {
    let floor = if R::CAN_TURN_NEGATIVE { COMPONENT_FLOOR } else { VARIANCES.0 };
    recursion.advance(&Day::from_shock(recursion.variance(), volatility, shock));
    if R::CAN_TURN_NEGATIVE {
        *floored = recursion.variance().if_below(floor, shock.constant(1.0), *floored);
    }
    recursion.confine(floor, VARIANCES.1);
}

pub(crate) fn floor_warning(floored: f64, paths: f64) -> Option<String> {
    (floored > 0.0).then(|| {
        format!(
            "variance turned negative, and was floored at {COMPONENT_FLOOR:e}, on {:.3}% of the paths",
            100.0 * floored / paths
        )
    })
}

/// Refuses a simulation that would run for minutes.
pub(crate) fn check_work(paths: u64, units: u64, what: &str) -> Result<()> {
    if paths.saturating_mul(units) <= limits::SIMULATION_WORK {
        return Ok(());
    }
    let limit = limits::SIMULATION_WORK as f64;
    Err(Error::invalid("paths", format!("{paths} paths times {units} {what} is above the limit of {limit:e}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Family, Mean, Measure, Model, Shock};
    use crate::numerics::ln;

    #[test]
    fn an_event_adds_its_variance_to_its_own_day_and_is_no_news() {
        let model = Model::new(Family::Ngarch, &[5e-6, 0.05, 0.9, 0.5], Mean::RiskPremium(0.0), Shock::Normal).unwrap();
        let dynamics = &Dynamics::new(&model, Measure::Pricing, 0.0);
        let [plain, eventful] =
            [Vec::new(), vec![(1, DayTerms { event_variance: 0.01, rest_of_day: None })]].map(|days| {
                let mut records = vec![PathRecord::default(); 500];
                let state = &VarianceState::new(1e-4);
                let fixings = &[1, 3].map(Fixing::after);
                Paths {
                    dynamics,
                    state,
                    schedule: Schedule(days),
                    seed: 1,
                    fixings,
                    records_variance: true,
                    cancel: &Cancel::Never,
                }
                .fill(0, &mut records);
                records
            });
        let mut moves = Vec::new();
        for (plain, eventful) in plain.iter().zip(&eventful) {
            assert_eq!((plain.growth[0], &plain.variance), (eventful.growth[0], &eventful.variance));
            let growths = eventful.growth[1].as_flattened().iter().zip(plain.growth[1].as_flattened());
            moves.extend(growths.map(|(with, without)| with / without));
        }
        let mean = |function: fn(f64) -> f64| moves.iter().copied().map(function).sum::<f64>() / moves.len() as f64;
        assert!((mean(|growth| growth) - 1.0).abs() < 3e-4 && (mean(|growth| ln(growth).powi(2)) - 0.01).abs() < 5e-4);
    }
}
