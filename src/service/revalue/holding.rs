//! One underlying of a book: its pinned version, its values in a scenario, and its totals.

use super::setup::{Setup, shift_of, shifted_state};
use crate::cancel::Cancel;
use crate::error::{Error, Result, quoted};
use crate::limits;
use crate::market::{Contract, Market, ResolvedMarket};
use crate::pricing::{Greeks, Request, Valuation};
use crate::rpc::{self, Total, revalue_response as reply};
use crate::service::source::Source;
use crate::service::{Desk, wire};

pub(super) struct Holding {
    pub source: Source,
    pub market: Market,
    /// One for each scenario.
    pub totals: Vec<Total>,
}

/// What a position is in.
#[derive(Clone, Copy)]
pub(super) enum Instrument {
    Underlying,
    /// By its place among the contracts that are valued together.
    Option(usize),
}

/// One underlying, and its contracts, in one scenario.
pub(super) struct Outcome {
    spot: f64,
    /// The dividends that a unit of the underlying has been paid on the way.
    paid: f64,
    results: Vec<Result<Valuation>>,
    pub warnings: Vec<String>,
}

impl Holding {
    /// With the warnings of its market. It may wait for the database.
    pub fn new(desk: &Desk, setup: &Setup, name: &str) -> Result<(Self, Vec<String>)> {
        let terms = setup.terms_of(name);
        let version = terms.and_then(|terms| terms.version);
        let given = terms.and_then(|terms| terms.market.as_ref()).or(setup.market.as_ref());
        let latest = Source::Stored(desk.store.peek(name, version).map_or_else(|| desk.store.get(name, version), Ok)?);
        let cutoff = latest.cutoff(given);
        let source = desk.rewind(latest, cutoff)?;
        let (market, mut warnings) = desk.market(given, &source)?;
        ResolvedMarket::new(&market).map_err(|error| error.within("market"))?;
        if !market.forwards.is_empty() && setup.scenarios.iter().any(|scenario| shift_of(scenario, name).rate != 0.0) {
            warnings.push(
                "a shift of the rate holds the yields that the forwards imply, and so moves the forwards".to_owned(),
            );
        }
        Ok((Self { source, market, totals: vec![Total::default(); setup.scenarios.len()] }, warnings))
    }

    pub fn outcome(
        &self,
        desk: &Desk,
        setup: &Setup,
        name: &str,
        contracts: &[Contract],
        scenario: &rpc::Scenario,
        cancel: &Cancel,
    ) -> Result<Outcome> {
        let (shift, days) = (shift_of(scenario, name), scenario.days_passed);
        let mut market =
            self.market.shifted(1.0 + shift.spot, shift.rate, days).map_err(|error| error.within("market"))?;
        let due = if scenario.ex_dividend { ResolvedMarket::new(&self.market)?.dividends_within(days) } else { 0.0 };
        let paid = due.min(market.spot - limits::PRICES.0.max(1e-6 * market.spot)).max(0.0);
        market.spot -= paid;
        let value = || {
            let (model, state) = self.source.model_and_state()?;
            let state = shifted_state(state, &shift);
            state.check(model.family())?;
            let aged = Vec::from_iter(contracts.iter().map(|contract| contract.aged(days, &self.market, &market)));
            let request =
                Request { method: setup.method, greeks: setup.greeks, ..Request::new(model, &state, &market, &aged) };
            desk.pricer.until(cancel).value(&request)
        };
        // The underlying itself needs no model, and outlives a failure of one.
        let (results, warnings) = match (!contracts.is_empty()).then(value) {
            Some(Ok(all)) => {
                (all.results.into_iter().map(|result| result.map_err(in_contract)).collect(), all.warnings)
            }
            Some(Err(error)) => (vec![Err(error); contracts.len()], Vec::new()),
            None => Default::default(),
        };
        Ok(Outcome { spot: market.spot, paid, results, warnings })
    }

    /// A position that fails in one scenario counts in none, so that totals can be compared.
    pub fn add(
        &mut self,
        setup: &Setup,
        outcomes: &[Result<Outcome>],
        instrument: Instrument,
        quantity: f64,
    ) -> Result<Vec<reply::Value>> {
        let of_one = |outcome: &Result<Outcome>| {
            let Outcome { spot, paid, results, .. } = outcome.as_ref().map_err(Error::clone)?;
            let (price, greeks, standard_error) = match instrument {
                Instrument::Underlying => {
                    (spot + paid, setup.greeks.then(|| Greeks { delta: 1.0, ..Greeks::default() }), None)
                }
                Instrument::Option(i) => results[i].clone().map(|one| (one.price, one.greeks, one.standard_error))?,
            };
            let greeks = greeks.map(wire::valuation::encode_greeks);
            Ok((*spot, reply::Value { price, value: quantity * price, greeks, standard_error }))
        };
        let in_scenario = |(outcome, scenario): (_, &rpc::Scenario)| {
            of_one(outcome).map_err(|error: Error| match setup.scenarios.len() {
                1 => error,
                _ => Error::new(
                    error.kind(),
                    error.field(),
                    format!("{}, in scenario {}", error.message(), quoted(&scenario.name)),
                ),
            })
        };
        let values: Vec<(f64, reply::Value)> =
            outcomes.iter().zip(&setup.scenarios).map(in_scenario).collect::<Result<_>>()?;
        for ((spot, one), total) in values.iter().zip(&mut self.totals) {
            let rpc::Sensitivities { delta, gamma, vega, theta, rho, theta_ex_dividend } =
                one.greeks.unwrap_or_default();
            let [cash_delta, cash_gamma, vega, theta, rho, theta_ex_dividend] =
                [delta * spot, gamma * spot * spot / 100.0, vega, theta, rho, theta_ex_dividend]
                    .map(|each| quantity * each);
            accumulate(total, &Total { value: one.value, cash_delta, cash_gamma, vega, theta, rho, theta_ex_dividend });
        }
        Ok(values.into_iter().map(|(_, value)| value).collect())
    }
}

pub(super) fn accumulate(total: &mut Total, more: &Total) {
    total.value += more.value;
    total.cash_delta += more.cash_delta;
    total.cash_gamma += more.cash_gamma;
    total.vega += more.vega;
    total.theta += more.theta;
    total.rho += more.rho;
    total.theta_ex_dividend += more.theta_ex_dividend;
}

pub(super) fn in_contract(error: Error) -> Error {
    error.within("contract")
}
