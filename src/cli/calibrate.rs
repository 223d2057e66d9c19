//! `garchd calibrate`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use super::client::{Connection, answer};
use super::files::{DateRange, message, number};
use super::output::{self, digits, parse_enum, percent};
use super::ranking::{self, Form};
use crate::api::{self, Family, Mean, Shock};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Calibrate {
    /// The stored underlying, whose history is used unless --closes is given
    #[arg(required_unless_present = "closes")]
    name: Option<String>,
    /// A CSV file of closes to fit
    #[arg(long, value_name = "FILE")]
    closes: Option<PathBuf>,
    #[command(flatten)]
    range: DateRange,
    /// constant, garch, ngarch, gjr, egarch, figarch, heston-nandi, affine-component or ngarch-component;
    /// several separated by commas, or all
    #[arg(long, required = true, value_delimiter = ',', value_parser = families)]
    family: Vec<Families>,
    /// normal, ged, or both
    #[arg(long, value_delimiter = ',', default_value = "normal", value_parser = |text: &str| parse_enum(text, "SHOCK_", Shock::as_str_name))]
    shock: Vec<Shock>,
    /// risk-premium or constant
    #[arg(long, default_value = "risk-premium", value_parser = |text: &str| parse_enum(text, "MEAN_", Mean::as_str_name))]
    mean: Mean,
    /// Heston-Nandi lags beyond the first; several separated by commas
    #[arg(long, value_name = "N", value_delimiter = ',')]
    further_lags: Vec<u32>,
    /// FIGARCH lags to keep [default: 1000]
    #[arg(long, value_name = "N")]
    truncation: Option<u32>,
    /// Hold a parameter; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    fix: Vec<(String, f64)>,
    /// Tie the stationary variance to the sample's
    #[arg(long)]
    variance_targeting: bool,
    /// The rate of the mean equation [default: the stored one, or 0]
    #[arg(long)]
    rate: Option<f64>,
    /// The variance of the first return [default: the sample's]
    #[arg(long, value_name = "VARIANCE")]
    initial_variance: Option<f64>,
    /// A model to start from, besides the usual points
    #[arg(long, value_name = "JSON|@FILE", value_parser = message::<api::Model>)]
    start: Option<api::Model>,
    /// Make a converged fit the underlying's model
    #[arg(long, requires = "name")]
    publish: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Clone)]
struct Families(Vec<Family>);

fn families(text: &str) -> Result<Families, String> {
    if text == "all" {
        return Ok(Families((1..).map_while(|number| Family::try_from(number).ok()).collect()));
    }
    Ok(Families(vec![parse_enum(text, "FAMILY_", Family::as_str_name)?]))
}

fn assignment(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.split_once('=').ok_or("must be like beta=0.9")?;
    Ok((name.to_owned(), number(value)?))
}

impl Calibrate {
    pub async fn run(self) -> Result<()> {
        let forms = self.forms()?;
        let template = api::CalibrateRequest {
            underlying: self.name.unwrap_or_default(),
            observations: self.range.read_closes(self.closes.as_deref())?,
            mean: self.mean.into(),
            rate: self.rate,
            initial_variance: self.initial_variance,
            fixed: self.fix.into_iter().collect(),
            variance_targeting: self.variance_targeting,
            start: self.start,
            publish: self.publish,
            ..Default::default()
        };
        let client = self.connection.open().await?;
        let start_fit = |form: &Form| {
            let request = api::CalibrateRequest {
                family: form.family.into(),
                shock: form.shock.into(),
                further_lags: form.further_lags,
                truncation: self.truncation.filter(|_| form.family == Family::Figarch),
                ..template.clone()
            };
            let mut client = client.clone();
            tokio::spawn(async move { answer(client.calibrate(request).await) })
        };
        let mut fits = Vec::new();
        for (running, form) in forms.iter().map(start_fit).collect::<Vec<_>>().into_iter().zip(forms) {
            fits.push((form, running.await?));
        }
        if fits.len() > 1 {
            return ranking::report(fits, self.connection.json);
        }

        let (form, fit) = fits.remove(0);
        let fit = fit?;
        output::warn(&fit.warnings);
        if self.connection.json { output::json(&api::to_json(&fit)) } else { print_fit(form, &fit) }?;
        ensure!(fit.converged, "the fit did not converge");
        Ok(())
    }

    fn forms(&self) -> Result<Vec<Form>> {
        let families: Vec<Family> = self.family.iter().flat_map(|families| families.0.clone()).collect();
        ensure!(
            self.further_lags.is_empty() || families.contains(&Family::HestonNandi),
            "--further-lags needs --family heston-nandi"
        );
        ensure!(
            self.truncation.is_none() || families.contains(&Family::Figarch),
            "--truncation needs --family figarch"
        );
        let mut forms = Vec::new();
        for family in families {
            let has_lags = family == Family::HestonNandi && !self.further_lags.is_empty();
            for further_lags in
                if has_lags { self.further_lags.iter().copied().map(Some).collect() } else { vec![None] }
            {
                forms.extend(self.shock.iter().map(|&shock| Form { family, further_lags, shock }));
            }
        }
        forms.sort();
        forms.dedup();
        ensure!(
            !self.publish || forms.len() == 1,
            "--publish takes one model; rank them first, then publish the one you choose"
        );
        Ok(forms)
    }
}

fn print_fit(form: Form, fit: &api::CalibrateResponse) -> Result<()> {
    let row = |estimate: &api::calibrate_response::Estimate| {
        vec![estimate.name.clone(), digits(estimate.value, 6), digits(estimate.standard_error, 3)]
    };
    output::table(&["parameter", "estimate", "robust error"], 1, &fit.estimates.iter().map(row).collect::<Vec<_>>())?;
    output::line("")?;
    let diagnostics = fit.diagnostics.unwrap_or_default();
    let test = |test: Option<api::diagnostics::LjungBox>| {
        test.map(|test| format!("Q({}) = {:.2}, p = {:.4}", test.lags, test.statistic, test.p_value))
            .unwrap_or_default()
    };
    output::facts(vec![
        ("model", form.to_string()),
        ("converged", if fit.converged { "yes" } else { "no" }.to_owned()),
        ("returns", diagnostics.return_count.to_string()),
        ("log-likelihood", format!("{:.3}", fit.log_likelihood)),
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
        ("published", if fit.version > 0 { format!("as version {}", fit.version) } else { String::new() }),
    ])
}
