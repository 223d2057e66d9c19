//! What holds for the whole of a revaluation.

use std::collections::HashMap;

use crate::error::{Error, Result, at_most, quoted, within_range};
use crate::limits;
use crate::market::check_rate;
use crate::model::VarianceState;
use crate::pricing::Method;
use crate::rpc;
use crate::service::wire;

pub(super) struct Setup {
    /// At least one.
    pub scenarios: Vec<rpc::Scenario>,
    pub market: Option<rpc::Market>,
    pub terms: HashMap<String, rpc::revalue_setup::Terms>,
    pub method: Method,
    pub greeks: bool,
}

impl Setup {
    pub fn decode(setup: rpc::RevalueSetup) -> Result<Self> {
        let rpc::RevalueSetup { mut scenarios, market, underlyings, method, omit_greeks } = setup;
        wire::each("scenarios", &scenarios, limits::SCENARIOS, check_scenario)?;
        if scenarios.is_empty() {
            scenarios.push(rpc::Scenario { name: "base".to_owned(), ..Default::default() });
        }
        let method = wire::valuation::decode_method(&method.unwrap_or_default())
            .and_then(|method| method.check().map(|()| method));
        let mut terms = HashMap::new();
        for (i, entry) in underlyings.into_iter().enumerate() {
            if let Some(twice) = terms.insert(entry.underlying.clone(), entry) {
                return Err(Error::invalid(
                    format!("underlyings[{i}]"),
                    format!("{} is repeated", quoted(&twice.underlying)),
                ));
            }
        }
        Ok(Self {
            scenarios,
            market,
            terms,
            method: method.map_err(|error| error.within("method"))?,
            greeks: !omit_greeks,
        })
    }
}

fn check_scenario(scenario: &rpc::Scenario) -> Result<()> {
    at_most("name", scenario.name.len(), limits::NAME_BYTES)?;
    at_most("days_passed", scenario.days_passed as usize, limits::TRADING_DAYS as usize)?;
    check_shift(&scenario.shift.unwrap_or_default()).map_err(|error| error.within("shift"))?;
    scenario.by_underlying.iter().try_for_each(|(name, shift)| {
        check_shift(shift).map_err(|error| error.within(&format!("by_underlying[{}]", quoted(name))))
    })
}

fn check_shift(shift: &rpc::scenario::Shift) -> Result<()> {
    for (field, value) in
        [("spot", shift.spot), ("volatility", shift.volatility), ("long_run_volatility", shift.long_run_volatility)]
    {
        within_range(field, value, -0.9999, 9.0)
            .map_err(|error| Error::invalid(field, format!("{}; a fall of 5% is -0.05", error.message())))?;
    }
    check_rate("rate", shift.rate).map(drop)
}

pub(super) fn shift_of(scenario: &rpc::Scenario, underlying: &str) -> rpc::scenario::Shift {
    scenario.by_underlying.get(underlying).copied().or(scenario.shift).unwrap_or_default()
}

pub(super) fn shifted_state(state: &VarianceState, shift: &rpc::scenario::Shift) -> VarianceState {
    VarianceState {
        next_long_run_variance: state
            .next_long_run_variance
            .map(|long_run| long_run * (1.0 + shift.long_run_volatility).powi(2)),
        ..state.with_next_variance(state.next_variance * (1.0 + shift.volatility).powi(2))
    }
}
