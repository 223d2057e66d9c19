//! Written against the first release, and never changed to suit a later one.

use std::collections::BTreeMap;
use std::process::{Command, ExitCode};

use garchd::calibration::{
    Chain, Criterion, DateFit, Diagnostics, Errors, Estimate, Fit, LjungBox, Loss, Losses, Quote, QuoteFit, Quoted,
    Reason, Residual, Screen, Specification, Target, fit_quotes, fit_returns,
};
use garchd::market::{
    Calendar, CashDividend, Contract, Curve, Date, DividendMethod, Exercise, Forward, Intraday, Market, Maturity,
    Observation, Settlement, Side, Tenor, log_returns,
};
use garchd::model::{Family, Filtered, Mean, Measure, Model, PastDay, Shock, VarianceState};
use garchd::pricing::{
    Engine, Forecast, Greeks, Horizon, Method, Path, Pricer, Projection, Request, Sampling, Simulation, Valuation,
    Valuations,
};
use garchd::{Error, ErrorKind, Instructions, Result, api};

use crate::support::process::serve_command;

fn model() -> Model {
    Model::new(
        Family::HestonNandi { lags: 1 },
        &[5.02e-6, 1.32e-6, 0.589, 421.39],
        Mean::RiskPremium(0.205),
        Shock::Normal,
    )
    .unwrap()
}

fn state() -> VarianceState {
    VarianceState { next_variance: 0.15 * 0.15 / 252.0, next_long_run_variance: None, past_days: Vec::new() }
}

fn value(market: &Market, contract: Contract, method: Method) -> Result<Valuation> {
    let model = model();
    let state = state();
    let contracts = [contract];
    let mut request = Request::new(&model, &state, market, &contracts);
    request.method = method;
    request.greeks = true;
    let mut valuations: Valuations = Pricer::new(1 << 26).value(&request)?;
    valuations.results.remove(0)
}

fn call(strike: f64, days: u32) -> Contract {
    Contract::new(Side::Call, Exercise::European, strike, Maturity::TradingDays(days))
        .unwrap()
        .settled_at(Settlement::Close)
}

/// Each match names every variant, so these enums cannot grow.
#[test]
fn closed_enums_keep_their_variants() {
    let match_all = |all: (Measure, Tenor, Side, Maturity, Settlement, Quoted)| {
        let (
            Measure::Physical | Measure::Pricing,
            Tenor::Years(_) | Tenor::Date(_),
            Side::Call | Side::Put,
            Maturity::TradingDays(_) | Maturity::Date(_),
            Settlement::Close | Settlement::Morning,
            Quoted::Price(price) | Quoted::Spread(price, _),
        ) = all;
        price
    };
    let quoted = Quoted::Spread(1.0, 2.0);
    let all = (Measure::Pricing, Tenor::Years(1.0), Side::Put, Maturity::TradingDays(1), Settlement::Morning, quoted);
    assert_eq!(match_all(all), 1.0);
    let _: fn() -> ExitCode = garchd::cli::run;
    let _: fn(Instructions) = Instructions::select;
}

#[test]
fn a_market_built_by_literal_prices_as_it_did() {
    // Heston and Nandi (2000), appendix A.
    let plain = value(&Market::new(100.0, 0.0, 0.0), call(100.0, 50), Method::default()).unwrap();
    assert!((plain.price - 1.817).abs() < 1e-3 && plain.engine == Engine::Fourier);

    let mut market = Market::new(100.0, 0.0, 0.0);
    market.rate = Curve::Points(vec![(Tenor::Years(0.1), 0.03), (Tenor::Years(1.0), 0.04)]);
    market.calendar = Calendar::exchange("XNYS").unwrap();
    market.valuation_date = Some(Date::constant(2024, 6, 3));
    market.dividends = vec![CashDividend { amount: 1.0, ex_day: Maturity::TradingDays(10) }];
    market.dividend_method = DividendMethod::Drop;
    market.intraday = Some(Intraday { remaining: 0.5, previous_close: 101.0, filter_rate: None });
    let mut method = Method::using(Engine::MonteCarlo);
    method.sampling = Sampling::Sobol;
    let [swept, simulated] = [Method::default(), method].map(|method| value(&market, call(100.0, 21), method).unwrap());
    assert!((swept.price - simulated.price).abs() < 2e-3 + 4.0 * simulated.standard_error.unwrap());
    let Greeks { delta, gamma, .. } = swept.greeks.unwrap();
    assert!(delta > 0.3 && delta < 0.6 && gamma > 0.0);

    let mut market = Market::new(100.0, 0.0, 0.0);
    market.forwards = vec![Forward { maturity: Maturity::TradingDays(21), price: 102.0 }];
    assert!((value(&market, call(50.0, 21), Method::default()).unwrap().price - 52.0).abs() < 1e-6);
}

#[test]
fn a_simulated_history_is_filtered_and_fitted() {
    let model = model();
    let state = state();
    let market = Market::new(100.0, 0.0, 0.0);
    let projection = Projection {
        model: &model,
        state: &state,
        market: &market,
        measure: Measure::Physical,
        trading_days: 1000,
        paths: 2,
        seed: 1,
    };
    let forecast: Forecast = Pricer::default().forecast(&projection).unwrap();
    let Horizon { variance, .. } = forecast.horizons[0];
    assert_eq!(variance, state.next_variance);

    let simulation: Simulation = Pricer::default().simulate(&projection).unwrap();
    let Path { prices, .. } = simulation.paths(0..1).unwrap().0.remove(0);
    let history =
        Vec::from_iter(prices.iter().map(|&close| Observation { date: None, close, dividend: 0.0, split: 1.0 }));
    let returns = log_returns(&history).unwrap();
    let Filtered { log_likelihood, days, .. } = model.filter(&returns, 0.0, None).unwrap();
    let PastDay { variance, shock } = days[0];
    assert!(variance > 0.0 && shock.abs() < 6.0);

    let fit: Fit = fit_returns(&Specification::new(model.family()), &returns).unwrap();
    let Diagnostics { ljung_box: LjungBox { p_value, .. }, .. } = fit.diagnostics;
    let Estimate { name, .. } = &fit.estimates[0];
    assert!(fit.log_likelihood >= log_likelihood && p_value > 1e-3 && name == "omega");
}

#[test]
fn a_chain_built_by_literal_gives_its_variance_back() {
    let market = Market::new(100.0, 0.0, 0.0);
    let quote = |strike| {
        let price = value(&market, call(strike, 10), Method::default()).unwrap().price;
        Quote::new(call(strike, 10), Quoted::Price(price)).unwrap().weighted(2.0).unwrap()
    };
    let chain = Chain { market: market.clone(), quotes: [99.0, 100.0, 101.0].map(quote).into() };
    let mut specification = Specification::new(model().family());
    specification.start = Some(model());
    let mut criterion = Criterion::default();
    criterion.loss = Loss::Price;
    criterion.screen = Screen::default();
    let fit: QuoteFit = fit_quotes(&specification, Target::SpotVariance, &criterion, &[], &[chain]).unwrap();
    let DateFit { variance, losses: Losses { price, .. }, .. } = &fit.dates[0];
    assert!((variance / state().next_variance - 1.0).abs() < 1e-4 && Errors::rmse(price) < 1e-5);
    let (residuals, dropped): (Vec<Residual>, BTreeMap<Reason, u64>) = (fit.residuals, fit.dropped);
    assert!(residuals.iter().all(|residual| residual.chain == 0) && dropped.is_empty());
}

#[test]
fn an_error_converts_to_grpc() {
    let error: Error = value(&Market::new(-1.0, 0.0, 0.0), call(100.0, 5), Method::default()).unwrap_err();
    assert!(error.kind() == ErrorKind::Invalid && error.field().ends_with("spot"));
    assert_eq!(api::ItemError::from(error.clone()).code, 3);
    assert_eq!(tonic::Status::from(error).code(), tonic::Code::InvalidArgument);
}

/// A line has a command, its flags, with `=` after those that take a value, and its variables.
#[test]
fn every_flag_remains() {
    for line in include_str!("../data/released/flags.txt").lines() {
        let mut words = line.split(' ');
        let command = words.next().unwrap();
        let help = Command::new(env!("CARGO_BIN_EXE_garchd")).args([command, "-h"]).output().unwrap();
        assert!(help.status.success(), "{command}");
        let help = String::from_utf8(help.stdout).unwrap();
        for word in words {
            let flag = word.trim_end_matches('=');
            let mut usages = help.lines().filter_map(|line| line.trim_start().split("  ").next());
            let is_kept = usages.any(|usage| {
                usage.split([' ', ',']).any(|name| name == flag) && usage.contains('<') == word.ends_with('=')
            });
            assert!(is_kept || help.contains(&format!("[env: {word}=")), "{command} {word}");
        }
    }
}

#[test]
fn every_setting_remains_in_a_file_and_as_a_variable() {
    let settings = include_str!("../data/released/settings.toml");
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("garchd.toml");
    std::fs::write(&file, settings).unwrap();
    let mut from_file = serve_command(directory.path());
    from_file.arg("--config").arg(file);
    let mut from_variables = serve_command(directory.path());
    for (name, value) in
        settings.lines().filter_map(|line| line.split_once(" = ")).take_while(|(name, _)| *name != "base")
    {
        from_variables.env(format!("GARCHD_{}", name.to_uppercase()), value.trim_matches('"'));
    }
    // An unknown setting or a wrong type is refused sooner than a secret that is given twice.
    for mut command in [from_file, from_variables] {
        let complaint = String::from_utf8(command.output().unwrap().stderr).unwrap();
        assert!(complaint.contains("_file`, not both"), "{complaint}");
    }
}
