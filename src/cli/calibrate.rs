//! `garchd calibrate`.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use clap::Args;

use super::chains::QuoteFlags;
use super::client::{Client, Connection, answer, refusal};
use super::files::{FileFlags, Kind, PendingFile, message};
use super::forms::{Form, FormFlags};
use super::history::HistoryFlags;
use super::market::MarketFlags;
use super::output::{self, Table, digits, parse_enum, percent};
use super::progress::{Bar, Bars};
use super::ranking::Ranking;
use super::{report, scores};
use crate::rpc::{self, Objective, calibrate_with_progress_response::Event};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Calibrate {
    #[command(flatten)]
    history: HistoryFlags,
    /// returns, quotes, joint or spot-variance [default: quotes if there are any, else returns]
    #[arg(long, value_parser = |text: &str| parse_enum(text, "OBJECTIVE_", Objective::as_str_name))]
    objective: Option<Objective>,
    /// A model to start from, besides the usual points; the one to hold, for spot-variance
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<rpc::Model>)]
    start: Option<rpc::Model>,
    /// Make a converged fit the underlying's model
    #[arg(long, requires = "name")]
    publish: bool,
    /// Publish it even if it is far from its quotes
    #[arg(long, requires = "publish")]
    force: bool,
    /// Print each quote's residual
    #[arg(long, requires = "quotes")]
    residuals: bool,
    /// Write a self-contained HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    forms: FormFlags,
    #[command(flatten)]
    quotes: QuoteFlags,
    #[command(flatten)]
    market: MarketFlags,
    #[command(flatten)]
    files: FileFlags,
    #[command(flatten)]
    connection: Connection,
}

impl Calibrate {
    pub async fn run(mut self) -> Result<()> {
        let mut forms = self.forms.forms()?;
        if forms.is_empty() {
            ensure!(self.start.is_some() || self.objective == Some(Objective::SpotVariance), "--family is required");
            forms.push(Form::default());
        }
        ensure!(
            !self.publish || forms.len() == 1,
            "--publish takes one model; rank them first, then publish the one you choose"
        );
        let page = self.report.as_deref().map(PendingFile::create).transpose()?;
        let (market, has_quotes) = (self.market.message()?, self.quotes.quotes.is_some());
        let only_the_rate = rpc::Market { rate: market.rate, calendar: market.calendar.clone(), ..Default::default() };
        ensure!(
            has_quotes || market == only_the_rate,
            "without --quotes, the only market flags that count are --rate and --calendar"
        );
        self.files.share_between([Kind::Closes, Kind::Quotes], has_quotes && self.history.closes.is_some());
        let mut client = self.connection.open().await?;
        let history = self.history.read(&mut client, &self.files).await?;
        let days_per_year = history.days_per_year(&market);
        let template = rpc::CalibrateRequest {
            underlying: self.history.name.clone().unwrap_or_default(),
            mean: self.forms.mean.into(),
            objective: self.objective.unwrap_or_default().into(),
            chains: self.quotes.read(&market, &history, &self.files)?,
            observations: history.closes,
            calendar: market.calendar.clone(),
            loss: self.quotes.loss.unwrap_or_default().into(),
            rate: market.rate,
            initial_variance: self.forms.initial_variance,
            fixed: self.forms.fixed(),
            variance_targeting: self.forms.variance_targeting,
            start: self.start,
            publish: self.publish,
            force: self.force,
            unconstrained: self.forms.unconstrained,
            screen: self.quotes.screen(),
            weight_by_spread: self.quotes.weight_by_spread,
            method: self.quotes.method(),
            include_residuals: has_quotes && (self.residuals || page.is_some()),
            include_path: page.is_some(),
            ..Default::default()
        };
        let fits = fit_all(client, &template, &forms).await?;
        let is_alone = fits.len() == 1;
        let mut ranking = Ranking::new(fits, template.loss())?;
        if let Some(page) = page {
            page.write(
                report::of_fits(&self.history.subject(), &ranking, &template.chains, days_per_year)?.as_bytes(),
            )?;
        }
        for (form, fit) in &mut ranking.fits {
            let prefix = if is_alone { String::new() } else { format!("{form}: ") };
            fit.warnings.iter().for_each(|warning| output::tell("warning", &format!("{prefix}{warning}")));
            fit.path.clear();
            fit.residuals.retain(|_| self.residuals);
        }

        let (form, best) = &ranking.fits[0];
        let mut tables = if is_alone { fit_tables(*form, best, days_per_year) } else { ranking.tables() };
        tables.extend([
            scores::dropped(&best.dropped),
            scores::forwards(&best.implied_forwards, &template.chains),
            scores::residuals(&best.residuals, &template.chains),
        ]);
        match (self.connection.json, is_alone) {
            (true, true) => output::json(&rpc::to_json(best)),
            (true, false) => output::json(&ranking.to_json()),
            (false, _) => output::tables(&tables),
        }?;
        ensure!(!is_alone || best.converged, "the fit did not converge");
        ensure!(!self.publish || best.version > 0, "the model was not published");
        ensure!(
            ranking.fits.len() == forms.len(),
            "{} of the {} models could not be fitted",
            forms.len() - ranking.fits.len(),
            forms.len()
        );
        Ok(())
    }
}

/// A few at a time, which keeps a server busy without filling its queue.
async fn fit_all(
    client: Client,
    template: &rpc::CalibrateRequest,
    forms: &[Form],
) -> Result<Vec<(Form, Result<rpc::CalibrateResponse>)>> {
    let (bars, turns) = (Bars::default(), std::sync::Arc::new(tokio::sync::Semaphore::new(4)));
    let mut running = Vec::new();
    for &form in forms {
        let turn = turns.clone().acquire_owned().await?;
        let Form { family, further_lags, truncation, shock } = form;
        let request = rpc::CalibrateRequest {
            family: family.into(),
            shock: shock.into(),
            further_lags,
            truncation,
            ..template.clone()
        };
        let fit = fit_one(client.clone(), request, bars.add(&form.to_string()));
        running.push((form, tokio::spawn(async move { (fit.await, drop(turn)).0 })));
    }
    let mut fits = Vec::new();
    for (form, task) in running {
        fits.push((form, task.await?));
    }
    Ok(fits)
}

async fn fit_one(mut client: Client, request: rpc::CalibrateRequest, bar: Bar) -> Result<rpc::CalibrateResponse> {
    let request = rpc::CalibrateWithProgressRequest { calibration: Some(request) };
    let mut stream = answer(client.calibrate_with_progress(request).await)?;
    while let Some(message) = stream.message().await.map_err(refusal)? {
        match message.event {
            Some(Event::Result(fit)) => return Ok(fit),
            Some(Event::Progress(progress)) => bar.show(progress),
            None => {}
        }
    }
    bail!("the server ended the call with no result")
}

pub(super) fn fit_tables(form: Form, fit: &rpc::CalibrateResponse, days_per_year: f64) -> Vec<Table> {
    let row = |estimate: &rpc::calibrate_response::Estimate| {
        vec![estimate.name.clone(), digits(estimate.value, 6), digits(estimate.standard_error, 3)]
    };
    let mut facts =
        vec![("model", form.to_string()), ("converged", if fit.converged { "yes" } else { "no" }.to_owned())];
    facts.extend(fit.losses.iter().flat_map(scores::facts));
    facts.extend(fit.diagnostics.iter().flat_map(|diagnostics| return_facts(fit.log_likelihood, diagnostics)));
    facts.extend(fit.unconstrained_log_likelihood.map(|free| ("unconstrained", format!("log-likelihood {free:.3}"))));
    facts.extend((fit.version > 0).then(|| ("published", format!("as version {}", fit.version))));
    let fitted_nothing = fit.diagnostics.is_none_or(|diagnostics| diagnostics.parameter_count == 0);
    vec![
        Table::new("", &["parameter", "estimate", "robust error"], 1, fit.estimates.iter().map(row)),
        Table::of_facts(facts),
        scores::dates(if fitted_nothing { &fit.dates } else { &[] }, days_per_year),
    ]
}

fn return_facts(log_likelihood: f64, diagnostics: &rpc::Diagnostics) -> Vec<(&'static str, String)> {
    let test = |test: Option<rpc::diagnostics::LjungBox>| {
        test.map(|test| format!("Q({}) = {:.2}, p = {:.4}", test.lags, test.statistic, test.p_value))
            .unwrap_or_default()
    };
    vec![
        ("returns", diagnostics.return_count.to_string()),
        ("log-likelihood", format!("{log_likelihood:.3}")),
        ("AIC, BIC", format!("{:.2}, {:.2}", diagnostics.aic, diagnostics.bic)),
        (
            "persistence",
            format!("{:.5} physical, {:.5} pricing", diagnostics.persistence, diagnostics.pricing_persistence),
        ),
        ("half-life", diagnostics.half_life.map_or("none".to_owned(), |days| format!("{days:.1} days"))),
        ("long-run volatility", diagnostics.long_run_volatility.map_or("none".to_owned(), percent)),
        ("shocks", format!("skewness {:.3}, kurtosis {:.3}", diagnostics.skewness, diagnostics.kurtosis)),
        ("Ljung-Box, shocks", test(diagnostics.ljung_box)),
        ("Ljung-Box, squares", test(diagnostics.ljung_box_squares)),
    ]
}
