//! What holds for the whole of a revaluation.

use std::collections::{BTreeSet, HashMap};

use crate::error::{Error, Result, at_most, quoted, within_range};
use crate::limits;
use crate::market::check_rate;
use crate::model::VarianceState;
use crate::pricing::Method;
use crate::rpc;
use crate::service::wire;
use crate::store::same_name;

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
        check_size("underlyings", underlyings.len(), scenarios.len())?;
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

    pub fn terms_of(&self, underlying: &str) -> Option<&rpc::revalue_setup::Terms> {
        self.terms.get(underlying).or_else(|| respelt(&self.terms, underlying))
    }

    /// For shifts that are likelier to be percentages than decimals.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |scenario: &rpc::Scenario| {
            let (field, value) = scenario.shift.iter().chain(scenario.by_underlying.values()).find_map(|shift| {
                let fields =
                    [("spot", shift.spot, 1.5), ("volatility", shift.volatility, 5.0), ("rate", shift.rate, 0.1)];
                fields
                    .into_iter()
                    .find(|&(_, value, usual)| value.abs() >= usual)
                    .map(|(field, value, _)| (field, value))
            })?;
            let name = quoted(&scenario.name);
            Some(format!(
                "scenario {name} moves the {field} by {:.0}%; shifts are decimals, so 0.01 is 1%",
                100.0 * value
            ))
        };
        self.scenarios.iter().filter_map(warning).take(10).collect()
    }

    /// Warnings for what it says of underlyings that the book does not hold.
    pub fn idle_names(&self, is_held: impl Fn(&str) -> bool) -> Vec<String> {
        let of_scenarios = self.scenarios.iter().flat_map(|scenario| scenario.by_underlying.keys());
        let groups = [
            ("a scenario moves", BTreeSet::from_iter(of_scenarios)),
            ("there are terms for", self.terms.keys().collect()),
        ];
        let warning = |(subject, names): (&str, BTreeSet<&String>)| {
            let idle = Vec::from_iter(names.into_iter().filter(|name| !is_held(name)));
            let named = Vec::from_iter(idle.iter().take(10).map(|name| quoted(name))).join(", ");
            let more = if idle.len() > 10 { format!(" and {} more", idle.len() - 10) } else { String::new() };
            (!idle.is_empty())
                .then(|| format!("{subject} {named}{more}, which the book does not hold; that changed nothing"))
        };
        groups.into_iter().filter_map(warning).collect()
    }
}

pub(super) fn check_size(field: &str, underlyings: usize, scenarios: usize) -> Result<()> {
    let (names, totals) = (limits::BOOK_UNDERLYINGS, limits::BOOK_TOTALS);
    if underlyings <= names && underlyings * scenarios <= totals {
        return Ok(());
    }
    let message = format!("a run takes {names} underlyings, and {totals} of those times scenarios; split the book");
    Err(Error::invalid(field, message))
}

/// The entry under another Unicode spelling of the name.
fn respelt<'a, T>(entries: impl IntoIterator<Item = (&'a String, &'a T)>, name: &str) -> Option<&'a T> {
    if name.is_ascii() { None } else { entries.into_iter().find(|entry| same_name(entry.0, name)).map(|entry| entry.1) }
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
    let own = scenario.by_underlying.get(underlying).or_else(|| respelt(&scenario.by_underlying, underlying));
    own.copied().or(scenario.shift).unwrap_or_default()
}

pub(super) fn shifted_state(state: &VarianceState, shift: &rpc::scenario::Shift) -> VarianceState {
    VarianceState {
        next_long_run_variance: state
            .next_long_run_variance
            .map(|long_run| long_run * (1.0 + shift.long_run_volatility).powi(2)),
        ..state.with_next_variance(state.next_variance * (1.0 + shift.volatility).powi(2))
    }
}
