//! The running state of a revaluation: each underlying's pinned version, and the totals so far.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use rayon::prelude::*;

use super::holding::{Holding, Instrument, Outcome, accumulate, in_contract};
use super::setup::{Setup, check_size};
use crate::cancel::Cancel;
use crate::error::{Error, ErrorKind, Result, at_most, quoted, within_range};
use crate::limits;
use crate::market::Contract;
use crate::rpc::{self, Total, revalue_response as reply};
use crate::service::{Desk, wire};
use crate::store::{check_name, same_name};

/// Warnings beyond this many are not told apart from those already sent, and are left out.
const MOST_WARNINGS: usize = 10_000;

pub(super) struct Book {
    setup: Arc<Setup>,
    /// By the stored name.
    spellings: HashMap<String, String>,
    holdings: BTreeMap<String, Result<Holding>>,
    positions: u64,
    failed: u64,
    warned: HashSet<String>,
    warnings: Vec<String>,
}

/// The positions in one underlying that are valued together, by their places, and their contracts.
#[derive(Default)]
struct Group {
    members: Vec<(usize, Instrument)>,
    contracts: Vec<Contract>,
}

impl Book {
    pub fn new(setup: Arc<Setup>) -> Self {
        let (spellings, holdings, warned) = Default::default();
        Self { warnings: setup.warnings(), setup, spellings, holdings, positions: 0, failed: 0, warned }
    }

    /// Refuses a message that would make the run too large, before any of it is valued. Each underlying keeps the
    /// spelling that it came with first, so that it has one version and one subtotal.
    pub fn admit(&mut self, desk: &Desk, positions: &mut [rpc::Position]) -> Result<()> {
        for name in
            positions.iter_mut().map(|position| &mut position.underlying).filter(|name| check_name(name).is_ok())
        {
            let stored = desk.store.snapshot.spelling(name).into_owned();
            name.clone_from(self.spellings.entry(stored).or_insert_with(|| name.clone()));
            check_size("positions", self.spellings.len(), self.setup.scenarios.len())?;
        }
        Ok(())
    }

    /// Fixes the version of each underlying that is new to the run. It may wait for the database.
    pub fn pin(&mut self, desk: &Desk, positions: &[rpc::Position]) -> Result<Vec<reply::Pin>> {
        let mut pins = Vec::new();
        for name in positions.iter().map(|position| &position.underlying) {
            if self.holdings.contains_key(name) || check_name(name).is_err() {
                continue;
            }
            let holding = match Holding::new(desk, &self.setup, name) {
                Ok((holding, warnings)) => {
                    let (version, spot) = (holding.source.version(), holding.market.spot);
                    let as_of = wire::date_text(holding.source.stored().and_then(|stored| stored.as_of));
                    pins.push(reply::Pin { underlying: name.clone(), version, as_of, spot });
                    self.warn(name, warnings);
                    Ok(holding)
                }
                // That is no fault of the positions', and a retry may get them.
                Err(error) if error.kind() == ErrorKind::Storage => return Err(error),
                Err(error) => Err(error),
            };
            self.holdings.insert(name.clone(), holding);
        }
        Ok(pins)
    }

    /// Values the next positions, which must have been pinned, and adds them to the totals.
    pub fn value(&mut self, desk: &Desk, positions: Vec<rpc::Position>, cancel: &Cancel) -> rpc::RevalueResponse {
        let mut groups: BTreeMap<&str, Group> = BTreeMap::new();
        let mut answers: Vec<Result<Vec<reply::Value>>> = Vec::with_capacity(positions.len());
        for (i, position) in positions.iter().enumerate() {
            answers.push(self.contract_of(position).map(|contract| {
                let Group { members, contracts } = groups.entry(&position.underlying).or_default();
                members.push((i, contract.map_or(Instrument::Underlying, |_| Instrument::Option(contracts.len()))));
                contracts.extend(contract);
                Vec::new()
            }));
        }
        let in_every_scenario = |(&name, group): (&&str, &Group)| -> Vec<Result<Outcome>> {
            let holding = self.holdings[name].as_ref().expect("only pinned positions are grouped");
            let outcome = |scenario| holding.outcome(desk, &self.setup, name, &group.contracts, scenario, cancel);
            self.setup.scenarios.par_iter().map(outcome).collect()
        };
        let outcomes: Vec<Vec<Result<Outcome>>> = groups.par_iter().map(in_every_scenario).collect();

        for ((name, group), outcomes) in groups.into_iter().zip(outcomes) {
            let Some(Ok(holding)) = self.holdings.get_mut(name) else {
                unreachable!("only pinned positions are grouped")
            };
            for (i, instrument) in group.members {
                answers[i] = holding.add(&self.setup, &outcomes, instrument, positions[i].quantity);
            }
            self.warn(name, outcomes.into_iter().flatten().flat_map(|outcome| outcome.warnings));
        }
        let first_position = self.positions;
        self.positions += positions.len() as u64;
        self.failed += answers.iter().filter(|answer| answer.is_err()).count() as u64;
        let result = |((position, answer), number): ((rpc::Position, Result<_>), u64)| match answer {
            Ok(values) => reply::Result { id: position.id, values, error: None },
            Err(error) => {
                let error = Some(error.within(&format!("positions[{number}]")).into());
                reply::Result { id: position.id, values: Vec::new(), error }
            }
        };
        let results = positions.into_iter().zip(answers).zip(first_position..).map(result).collect();
        rpc::RevalueResponse {
            first_position,
            results,
            warnings: std::mem::take(&mut self.warnings),
            ..Default::default()
        }
    }

    /// `None` for the underlying itself.
    fn contract_of(&self, position: &rpc::Position) -> Result<Option<Contract>> {
        at_most("id", position.id.len(), limits::NAME_BYTES)?;
        check_name(&position.underlying)?;
        let holding = self.holdings[&position.underlying].as_ref().map_err(Error::clone)?;
        within_range("quantity", position.quantity, -1e15, 1e15)?;
        match (&position.contract, position.is_underlying) {
            (None, true) => Ok(None),
            (None, false) => Err(Error::invalid("contract", "is required; for shares, set is_underlying")),
            (Some(_), true) => Err(Error::invalid("is_underlying", "give either this or a contract, not both")),
            (Some(contract), false) => {
                holding.source.stored().map(|stored| stored.model_and_state()).transpose()?;
                wire::valuation::decode_contract(contract).map(Some).map_err(in_contract)
            }
        }
    }

    /// What only the whole book shows.
    fn closing_warnings(&self) -> Vec<String> {
        let is_held = |name: &str| {
            self.holdings.contains_key(name)
                || (!name.is_ascii() && self.holdings.keys().any(|held| same_name(held, name)))
        };
        let mut warnings = self.setup.idle_names(is_held);
        let held = || self.holdings.iter().filter_map(|(name, holding)| Some((quoted(name), holding.as_ref().ok()?)));
        let dates = || held().filter_map(|(name, holding)| Some((holding.market.valuation_date?, name)));
        if let Some(((first, early), (last, late))) = dates().min().zip(dates().max()).filter(|(a, b)| a.0 != b.0) {
            warnings.push(format!(
                "the totals add up values of different dates, from {first} for {early} to {last} for {late}; store the \
                 missing closes, or value them all on {first}"
            ));
        }
        let has_own = |name: &String| self.setup.terms_of(name).is_some_and(|terms| terms.market.is_some());
        let sharing = self.holdings.keys().filter(|name| !has_own(name)).count();
        if let Some(common) = self.setup.market.as_ref().filter(|_| sharing > 1) {
            let fields = [
                ("spot", common.spot.is_some()),
                ("dividends", !common.dividends.is_empty()),
                ("forwards", !common.forwards.is_empty()),
            ];
            warnings.extend(fields.into_iter().filter(|field| field.1).map(|(field, _)| {
                format!(
                    "setup.market.{field} served all of {sharing} underlyings; give each its own in setup.underlyings"
                )
            }));
        }
        warnings
    }

    fn warn(&mut self, name: &str, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings.into_iter().map(|warning| format!("{}: {warning}", quoted(name))) {
            if self.warned.len() < MOST_WARNINGS && self.warned.insert(warning.clone()) {
                self.warnings.push(warning);
            }
        }
    }

    /// The totals of this many underlyings at a time, and last the book's.
    pub fn totals(self, per_message: usize) -> impl Iterator<Item = rpc::RevalueResponse> {
        let warnings = [self.closing_warnings(), self.warnings].concat();
        let mut whole = vec![Total::default(); self.setup.scenarios.len()];
        for holding in self.holdings.values().flatten() {
            whole.iter_mut().zip(&holding.totals).for_each(|(whole, part)| accumulate(whole, part));
        }
        let scenarios = self.setup.scenarios.iter().map(|scenario| scenario.name.clone()).collect();
        let summary = reply::Summary { scenarios, totals: whole, positions: self.positions, failed: self.failed };
        let subtotal = |(underlying, holding): (String, Result<Holding>)| {
            Some(reply::Subtotal { underlying, totals: holding.ok()?.totals })
        };
        let mut subtotals = self.holdings.into_iter().filter_map(subtotal);
        let pages = std::iter::from_fn(move || {
            Some(Vec::from_iter(subtotals.by_ref().take(per_message))).filter(|page| !page.is_empty())
        });
        let pages = pages.map(|subtotals| rpc::RevalueResponse { subtotals, ..Default::default() });
        pages.chain([rpc::RevalueResponse { summary: Some(summary), warnings, ..Default::default() }])
    }
}
