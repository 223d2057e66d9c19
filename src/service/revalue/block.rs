//! Positions that are valued an underlying at a time, and answered in the order in which they came.

use garchd_api::rpc;
use garchd_core::Result;
use garchd_core::risk::PositionValue;

pub(super) struct Block {
    pub positions: Vec<rpc::Position>,
    /// Each one's value in each scenario, once it is known.
    pub answers: Vec<Result<Vec<PositionValue>>>,
}

impl Block {
    pub fn new(positions: Vec<rpc::Position>) -> Self {
        Self { answers: vec![Ok(Vec::new()); positions.len()], positions }
    }

    /// The places of the positions, in parts of about `size`. Only an underlying with many times that is in several.
    pub fn parts(&self, size: usize) -> Vec<Vec<usize>> {
        let name = |place: usize| &self.positions[place].underlying;
        let mut places = Vec::from_iter(0..self.positions.len());
        places.sort_by_key(|&place| name(place));
        let mut parts: Vec<Vec<usize>> = Vec::new();
        for together in places.chunk_by(|&a, &b| name(a) == name(b)).flat_map(|all| all.chunks(8 * size)) {
            match parts.last_mut().filter(|part| part.len() + together.len() <= size) {
                Some(part) => part.extend(together),
                None => parts.push(together.to_vec()),
            }
        }
        parts
    }
}
