//! Samples of final prices from simulated paths.

use rayon::prelude::*;

use super::controls::{self, Controls};
use super::paths::{BLOCK, Mark, Row, Tape};
use super::sample::Sample;
use super::scenario::{World, Worlds, row_of, sorted_marks};
use crate::numerics::draw_bridged;
use crate::pricing::job::Context;
use crate::pricing::typical_variance;

const WORLDS: [World; 3] = [World::Base, World::HigherVolatility, World::HigherRate];

/// How a final price is made from a path: `G_T (1 - sum share_j / G_j)`, which allows for cash dividends.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Recipe {
    pub world: World,
    pub end: Mark,
    /// Each drop, as a share of the forward for its day.
    pub drops: Vec<(Mark, f64)>,
    /// Added to the result. Drops that leave a mean near zero would leave nothing to rescale.
    pub lift: f64,
}

pub(super) fn simulate(worlds: &Worlds, recipes: &[&Recipe], floored: &mut f64) -> Vec<Sample> {
    let mut columns: Vec<Vec<Row>> = recipes.iter().map(|_| vec![Row::default(); worlds.groups()]).collect();
    for world in WORLDS {
        let own = || recipes.iter().filter(move |recipe| recipe.world == world);
        let marks = marks_of(recipes, world);
        if marks.is_empty() {
            continue;
        }
        let paths = worlds.paths(world, &marks, false);

        // Each block of paths writes its own stretch of every column.
        let mut blocks: Vec<Vec<&mut [Row]>> = (0..worlds.groups().div_ceil(BLOCK)).map(|_| Vec::new()).collect();
        for (column, _) in columns.iter_mut().zip(recipes).filter(|(_, recipe)| recipe.world == world) {
            blocks.iter_mut().zip(column.chunks_mut(BLOCK)).for_each(|(block, stretch)| block.push(stretch));
        }
        let fill = |tapes: &mut Vec<Tape>, (index, stretches): (usize, Vec<&mut [Row]>)| {
            tapes.resize(stretches[0].len(), Tape::default());
            paths.fill((index * BLOCK) as u64, tapes);
            for (recipe, stretch) in own().zip(stretches) {
                stretch.iter_mut().zip(&*tapes).for_each(|(row, tape)| *row = recipe.apply(&marks, tape));
            }
            tapes.iter().map(|tape| tape.floored).sum::<f64>()
        };
        // Counts add up exactly in any order.
        let touched: f64 = blocks.into_par_iter().enumerate().map_init(Vec::new, fill).sum();
        if world == World::Base {
            *floored = floored.max(touched);
        }
    }
    columns.into_par_iter().map(Sample::new).collect()
}

/// The same for the recipes of one maturity, the first of which is the base's, on Sobol points and with controls.
pub(super) fn simulate_bridged(
    context: &Context,
    worlds: &Worlds,
    recipes: &[&Recipe],
    floored: &mut f64,
) -> (Vec<Sample>, Option<Controls>) {
    let (end, marks) = (recipes[0].end, WORLDS.map(|world| marks_of(recipes, world)));
    let usual_variance = 0.5 * (context.state.next_variance + typical_variance(context.prepared.model()));
    let of_group = |tape: &mut [Tape; 1], group: usize| {
        tape[0].draws.resize(end.closes as usize + usize::from(end.night > 0.0), Default::default());
        tape[0].trail.resize(end.closes as usize, Default::default());
        draw_bridged(context.method.seed, group, &mut tape[0].draws);
        let mut rows = vec![Row::default(); recipes.len()];
        // The base comes last, so that the tape is left holding it.
        for (world, marks) in WORLDS.into_iter().zip(&marks).rev().filter(|(_, marks)| !marks.is_empty()) {
            worlds.paths(world, marks, false).fill(group as u64, tape);
            for (row, recipe) in rows.iter_mut().zip(recipes).filter(|(_, recipe)| recipe.world == world) {
                *row = recipe.apply(marks, &tape[0]);
            }
        }
        (rows, controls::totals(&tape[0], &tape[0].growth[row_of(&marks[0], end)], usual_variance), tape[0].floored)
    };
    let (mut columns, mut totals, mut touched) = (vec![Vec::new(); recipes.len()], Vec::new(), 0.0);
    // A wave at a time, so that the rows are never held twice.
    for first in (0..worlds.groups()).step_by(64 * BLOCK) {
        let wave = (first..worlds.groups().min(first + 64 * BLOCK)).into_par_iter().with_min_len(BLOCK);
        for (rows, controls, floored) in wave.map_init(Default::default, of_group).collect::<Vec<_>>() {
            columns.iter_mut().zip(rows).for_each(|(column, row)| column.push(row));
            totals.push(controls);
            touched += floored;
        }
    }
    *floored = floored.max(touched);
    (columns.into_par_iter().map(Sample::new).collect(), Some(Controls::new(totals)))
}

fn marks_of(recipes: &[&Recipe], world: World) -> Vec<Mark> {
    let own = recipes.iter().filter(|recipe| recipe.world == world);
    sorted_marks(own.flat_map(|recipe| recipe.drops.iter().map(|drop| drop.0).chain([recipe.end])))
}

impl Recipe {
    fn apply(&self, marks: &[Mark], tape: &Tape) -> Row {
        let end = &tape.growth[row_of(marks, self.end)];
        let mut row = *end;
        if self.lift > 0.0 {
            row.as_flattened_mut().iter_mut().for_each(|value| *value += self.lift);
        }
        for &(mark, share) in &self.drops {
            let growths = end.as_flattened().iter().zip(tape.growth[row_of(marks, mark)].as_flattened());
            for (value, (end, then)) in row.as_flattened_mut().iter_mut().zip(growths) {
                *value -= share * (end / then);
            }
        }
        row
    }
}
