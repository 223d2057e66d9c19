//! The running state of a revaluation: each underlying's pinned version, and the totals so far.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use rayon::prelude::*;

use super::setup::{Setup, shift_of, shifted_state};
use crate::cancel::Cancel;
use crate::error::{Error, ErrorKind, Result, at_most, quoted, within_range};
use crate::limits;
use crate::market::{Contract, Market, ResolvedMarket};
use crate::pricing::{Greeks, Request, Valuation};
use crate::rpc::{self, Total, revalue_response as reply};
use crate::service::source::Source;
use crate::service::{Desk, wire};
use crate::store::check_name;

/// Warnings beyond this many are not told apart from those already sent, and are left out.
const MOST_WARNINGS: usize = 10_000;

pub(super) struct Book {
    setup: Arc<Setup>,
    holdings: BTreeMap<String, Result<Holding>>,
    positions: u64,
    failed: u64,
    warned: HashSet<String>,
    warnings: Vec<String>,
}

struct Holding {
    source: Source,
    market: Market,
    /// One for each scenario.
    totals: Vec<Total>,
}

/// One underlying's contracts in one scenario.
struct Outcome {
    spot: f64,
    results: Vec<Result<Valuation>>,
    warnings: Vec<String>,
}

impl Book {
    pub fn new(setup: Arc<Setup>) -> Self {
        Self { setup, holdings: BTreeMap::new(), positions: 0, failed: 0, warned: HashSet::new(), warnings: Vec::new() }
    }

    /// Fixes the version of each underlying that is new to the run. It may wait for the database.
    pub fn pin(&mut self, desk: &Desk, positions: &[rpc::Position]) -> Result<Vec<reply::Pin>> {
        let mut pins = Vec::new();
        for name in positions.iter().map(|position| &position.underlying) {
            if self.holdings.contains_key(name) || check_name(name).is_err() {
                continue;
            }
            let count = self.holdings.len() + 1;
            if count > limits::BOOK_UNDERLYINGS || count * self.setup.scenarios.len() > limits::BOOK_TOTALS {
                let (names, totals) = (limits::BOOK_UNDERLYINGS, limits::BOOK_TOTALS);
                let message =
                    format!("a run takes {names} underlyings, and {totals} of those times scenarios; split the book");
                return Err(Error::invalid("positions", message));
            }
            let holding = self.hold(desk, name);
            match &holding {
                Ok(Holding { source, market, .. }) => {
                    let as_of = wire::date_text(source.stored().and_then(|stored| stored.as_of));
                    pins.push(reply::Pin {
                        underlying: name.clone(),
                        version: source.version(),
                        as_of,
                        spot: market.spot,
                    });
                }
                // That is no fault of the positions', and a retry may get them.
                Err(error) if error.kind() == ErrorKind::Storage => return Err(error.clone()),
                Err(_) => {}
            }
            self.holdings.insert(name.clone(), holding);
        }
        Ok(pins)
    }

    fn hold(&mut self, desk: &Desk, name: &str) -> Result<Holding> {
        let terms = self.setup.terms.get(name);
        let version = terms.and_then(|terms| terms.version);
        let source = Source::Stored(desk.store.peek(name, version).map_or_else(|| desk.store.get(name, version), Ok)?);
        source.model_and_state().map_err(|error| Error::new(error.kind(), "underlying", error.message()))?;
        let (market, warnings) =
            desk.market(terms.and_then(|terms| terms.market.as_ref()).or(self.setup.market.as_ref()), &source)?;
        ResolvedMarket::new(&market).map_err(|error| error.within("market"))?;
        self.warn(name, warnings);
        Ok(Holding { source, market, totals: vec![Total::default(); self.setup.scenarios.len()] })
    }

    /// Values the next positions, which must have been pinned, and adds them to the totals.
    pub fn value(&mut self, desk: &Desk, positions: Vec<rpc::Position>, cancel: &Cancel) -> rpc::RevalueResponse {
        let mut groups: BTreeMap<&str, (Vec<usize>, Vec<Contract>)> = BTreeMap::new();
        let mut answers: Vec<Result<Vec<reply::Value>>> = Vec::with_capacity(positions.len());
        for (i, position) in positions.iter().enumerate() {
            answers.push(self.contract_of(position).map(|contract| {
                let group = groups.entry(&position.underlying).or_default();
                group.0.push(i);
                group.1.push(contract);
                Vec::new()
            }));
        }
        let in_every_scenario = |(name, (_, contracts)): (&&str, &(_, Vec<Contract>))| -> Vec<Outcome> {
            self.setup
                .scenarios
                .par_iter()
                .map(|scenario| self.outcome(desk, name, contracts, scenario, cancel))
                .collect()
        };
        let outcomes: Vec<Vec<Outcome>> = groups.par_iter().map(in_every_scenario).collect();

        for ((name, (members, _)), outcomes) in groups.into_iter().zip(outcomes) {
            let Some(Ok(holding)) = self.holdings.get_mut(name) else {
                unreachable!("only pinned positions are grouped")
            };
            for (member, i) in members.into_iter().enumerate() {
                answers[i] = holding.add(&self.setup, &outcomes, member, positions[i].quantity);
            }
            self.warn(name, outcomes.into_iter().flat_map(|outcome| outcome.warnings));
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

    fn contract_of(&self, position: &rpc::Position) -> Result<Contract> {
        at_most("id", position.id.len(), limits::NAME_BYTES)?;
        check_name(&position.underlying)?;
        self.holdings[&position.underlying].as_ref().map_err(Error::clone)?;
        within_range("quantity", position.quantity, -1e15, 1e15)?;
        wire::required(position.contract.as_ref(), "").and_then(wire::valuation::decode_contract).map_err(in_contract)
    }

    fn outcome(
        &self,
        desk: &Desk,
        name: &str,
        contracts: &[Contract],
        scenario: &rpc::Scenario,
        cancel: &Cancel,
    ) -> Outcome {
        let attempt = || {
            let (holding, shift) = (self.holdings[name].as_ref().map_err(Error::clone)?, shift_of(scenario, name));
            let (model, state) = holding.source.model_and_state()?;
            let state = shifted_state(state, &shift);
            state.check(model.family())?;
            let moved = holding.market.shifted(1.0 + shift.spot, shift.rate, scenario.days_passed);
            let market = moved.map_err(|error| error.within("market"))?;
            let aged: Vec<Contract> = contracts
                .iter()
                .map(|contract| contract.aged(scenario.days_passed, &holding.market, &market))
                .collect();
            let request = Request {
                method: self.setup.method,
                greeks: self.setup.greeks,
                ..Request::new(model, &state, &market, &aged)
            };
            let valuations = desk.pricer.until(cancel).value(&request)?;
            let results = valuations.results.into_iter().map(|result| result.map_err(in_contract)).collect();
            Ok(Outcome { spot: market.spot, results, warnings: valuations.warnings })
        };
        attempt().unwrap_or_else(|error: Error| Outcome {
            spot: 0.0,
            results: vec![Err(error); contracts.len()],
            warnings: Vec::new(),
        })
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
        pages.chain([rpc::RevalueResponse { summary: Some(summary), ..Default::default() }])
    }
}

impl Holding {
    /// A position that fails in one scenario counts in none, so that totals can be compared.
    fn add(&mut self, setup: &Setup, outcomes: &[Outcome], member: usize, quantity: f64) -> Result<Vec<reply::Value>> {
        let valuation = |(outcome, scenario): (&Outcome, &rpc::Scenario)| {
            outcome.results[member].clone().map_err(|error| match setup.scenarios.len() {
                1 => error,
                _ => Error::new(
                    error.kind(),
                    error.field(),
                    format!("{}, in scenario {}", error.message(), quoted(&scenario.name)),
                ),
            })
        };
        let valuations: Vec<Valuation> = outcomes.iter().zip(&setup.scenarios).map(valuation).collect::<Result<_>>()?;
        let value = |((valuation, Outcome { spot, .. }), total): ((Valuation, &Outcome), &mut Total)| {
            let Greeks { delta, gamma, vega, theta, rho } = valuation.greeks.unwrap_or_default();
            let [value, cash_delta, cash_gamma, vega, theta, rho] =
                [valuation.price, delta * spot, gamma * spot * spot / 100.0, vega, theta, rho]
                    .map(|each| quantity * each);
            accumulate(total, &Total { value, cash_delta, cash_gamma, vega, theta, rho });
            let greeks = valuation.greeks.map(wire::valuation::encode_greeks);
            reply::Value { price: valuation.price, value, greeks, standard_error: valuation.standard_error }
        };
        Ok(valuations.into_iter().zip(outcomes).zip(&mut self.totals).map(value).collect())
    }
}

fn accumulate(total: &mut Total, more: &Total) {
    total.value += more.value;
    total.cash_delta += more.cash_delta;
    total.cash_gamma += more.cash_gamma;
    total.vega += more.vega;
    total.theta += more.theta;
    total.rho += more.rho;
}

fn in_contract(error: Error) -> Error {
    error.within("contract")
}
