//! `Price` and `Greeks`.

use super::{Desk, wire};
use crate::api::{self, greeks_response, price_response};
use crate::cancel::Cancel;
use crate::error::{Result, at_most};
use crate::limits;
use crate::market::Contract;
use crate::pricing::{Request, Valuation};

struct Answers {
    /// Each contract's id and value.
    results: Vec<(String, Result<Valuation>)>,
    version: u64,
    warnings: Vec<String>,
}

impl Desk {
    pub(super) fn price(&self, request: api::PriceRequest, cancel: &Cancel) -> Result<api::PriceResponse> {
        let Answers { results, version, warnings } = self.value(request, false, cancel)?;
        let result = |(id, valuation): (String, Result<Valuation>)| {
            let outcome = match valuation {
                Ok(valuation) => price_response::result::Outcome::Valuation(wire::valuation::encode(&valuation)),
                Err(error) => price_response::result::Outcome::Error(error.into()),
            };
            price_response::Result { id, outcome: Some(outcome) }
        };
        Ok(api::PriceResponse { results: results.into_iter().map(result).collect(), version, warnings })
    }

    pub(super) fn greeks(&self, request: api::GreeksRequest, cancel: &Cancel) -> Result<api::GreeksResponse> {
        let api::GreeksRequest { source, market, contracts, method, omit_implied_volatility } = request;
        let Answers { results, version, warnings } =
            self.value(api::PriceRequest { source, market, contracts, method, omit_implied_volatility }, true, cancel)?;
        let result = |(id, valuation): (String, Result<Valuation>)| match valuation {
            Ok(valuation) => greeks_response::Result {
                id,
                valuation: Some(wire::valuation::encode(&valuation)),
                error: None,
                greeks: valuation.greeks.map(wire::valuation::encode_greeks),
                standard_errors: valuation.greek_errors.map(wire::valuation::encode_greeks),
            },
            Err(error) => greeks_response::Result { id, error: Some(error.into()), ..Default::default() },
        };
        Ok(api::GreeksResponse { results: results.into_iter().map(result).collect(), version, warnings })
    }

    fn value(&self, request: api::PriceRequest, greeks: bool, cancel: &Cancel) -> Result<Answers> {
        at_most("contracts", request.contracts.len(), limits::CONTRACTS)?;
        let source = self.source(request.source.as_ref())?;
        let (model, state) = source.model_and_state()?;
        let (market, mut warnings) = self.market(request.market.as_ref(), &source)?;
        let given = request.method.unwrap_or_default();
        let method = wire::valuation::decode_method(&given).map_err(|error| error.within("method"))?;
        let decoded: Vec<Result<Contract>> = request.contracts.iter().map(wire::valuation::decode_contract).collect();
        let contracts: Vec<Contract> = decoded.iter().flatten().copied().collect();

        let implied_volatility = !request.omit_implied_volatility;
        let valuations = self.pricer.until(cancel).value(&Request {
            method,
            greeks,
            implied_volatility,
            ..Request::new(model, state, &market, &contracts)
        })?;
        warnings.extend(valuations.warnings);
        warnings.extend(wire::valuation::unused_settings(&given, &valuations.results));
        let mut values = valuations.results.into_iter();
        let answer = |(i, (contract, decoded)): (usize, (api::Contract, Result<Contract>))| {
            let valuation = decoded.and_then(|_| values.next().expect("a value for each contract"));
            (contract.id, valuation.map_err(|error| error.within(&format!("contracts[{i}]"))))
        };
        let results = request.contracts.into_iter().zip(decoded).enumerate().map(answer).collect();
        Ok(Answers { results, version: source.version(), warnings })
    }
}
