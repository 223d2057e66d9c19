//! A price and its Greeks as finite differences of whole paths, on common random numbers.

use super::paths::{Mark, Tape, VECTORS};
use super::scenario::{World, Worlds, row_of, sorted_marks};
use super::track::Track;
use crate::market::{Stop, Timeline};
use crate::numerics::LANES;
use crate::pricing::job::Context;

/// One timeline in one world, from one spot.
pub(super) struct Case {
    world: World,
    pub stops: Vec<Stop>,
    /// Each stop's row on a tape.
    rows: Vec<usize>,
    spot: f64,
    /// The case whose exercise times are used. For rho they are kept, since the rule was learnt at another rate.
    pub follows: usize,
}

pub(super) struct Differences {
    marks: Vec<Mark>,
    /// The first is the unmoved market.
    pub cases: Vec<Case>,
    /// The price, and then each Greek if they are wanted, as weights on cases. Theta has only the price now, if the
    /// contract expires before the next day.
    pub figures: Vec<Vec<(f64, usize)>>,
}

/// One group's paths in every case.
#[derive(Default)]
pub(super) struct CasePaths {
    tapes: [[Tape; 1]; 3],
    pub tracks: Vec<Track>,
}

impl CasePaths {
    /// The tape of the unmoved market.
    pub fn base(&self) -> &Tape {
        &self.tapes[0][0]
    }
}

impl Differences {
    /// Gamma is a central difference, as a wide delta is. The rest are forward ones.
    pub fn new(context: &Context, worlds: &Worlds, timeline: &Timeline) -> Self {
        let later = timeline.a_day_later().filter(|_| context.greeks);
        let marks = sorted_marks([timeline].into_iter().chain(&later).flat_map(|timeline| worlds.marks(timeline)));
        let mut cases = Vec::new();
        let mut case = |world, timeline: &Timeline, bump: f64, follows: Option<usize>| {
            let rows = worlds.marks(timeline).into_iter().map(|mark| row_of(&marks, mark)).collect();
            let (spot, follows) = (timeline.model_spot() + bump * context.spot(), follows.unwrap_or(cases.len()));
            cases.push(Case { world, stops: timeline.stops(), rows, spot, follows });
            cases.len() - 1
        };
        let base = case(World::Base, timeline, 0.0, None);
        let mut figures = vec![vec![(1.0, base)]];
        if context.greeks {
            let slope = |bumped: usize, base: usize, bump: f64| vec![(1.0 / bump, bumped), (-1.0 / bump, base)];
            let wide = worlds.gamma_bump(timeline, 1.5);
            let ([down, up], width) =
                ([-wide, wide].map(|bump| case(World::Base, timeline, bump, None)), wide * context.spot());
            figures.extend([
                match worlds.bumps.spot {
                    Some(small) => slope(case(World::Base, timeline, small, None), base, small * context.spot()),
                    None => slope(up, down, 2.0 * width),
                },
                [slope(up, base, width * width), slope(down, base, width * width)].concat(),
                slope(case(World::HigherVolatility, timeline, 0.0, None), base, worlds.volatility_bump()),
                later.map_or(vec![(-1.0, base)], |later| slope(case(World::Base, &later, 0.0, None), base, 1.0)),
                slope(
                    case(worlds.for_higher_rate(), &timeline.with_rate_shift(worlds.bumps.rate), 0.0, Some(base)),
                    base,
                    worlds.bumps.rate,
                ),
            ]);
        }
        Self { marks, cases, figures }
    }

    pub fn simulate(&self, worlds: &Worlds, group: usize, paths: &mut CasePaths) {
        for world in [World::Base, World::HigherVolatility, World::HigherRate] {
            if self.cases.iter().any(|case| case.world == world) {
                worlds.paths(world, &self.marks, true).fill(group as u64, &mut paths.tapes[world as usize]);
            }
        }
        paths.tracks.resize_with(self.cases.len(), Track::default);
        for (track, case) in paths.tracks.iter_mut().zip(&self.cases) {
            track.follow(&paths.tapes[case.world as usize][0], &case.rows, &case.stops, &[[case.spot; LANES]; VECTORS]);
        }
    }

    /// The row of a tape at which the unmoved contract settles.
    pub fn last_row(&self) -> usize {
        self.cases[0].rows[self.cases[0].rows.len() - 1]
    }
}
