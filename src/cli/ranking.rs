//! Several fits of one history, side by side.

use std::fmt;

use anyhow::{Result, ensure};
use serde_json::json;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::output::{self, digits, enum_word, percent};
use crate::api::{self, CalibrateResponse, Family, Shock};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Form {
    pub family: Family,
    pub further_lags: Option<u32>,
    pub shock: Shock,
}

impl Form {
    /// Whether this is `general` with some parameters held, and nothing else.
    fn is_special_case_of(self, general: Self) -> bool {
        let (lags, general_lags) = (self.further_lags.unwrap_or(0), general.further_lags.unwrap_or(0));
        let family_nests = match (self.family, general.family) {
            (family, general) if family == general => lags <= general_lags,
            (Family::Constant, _)
            | (Family::Garch, Family::Ngarch | Family::Gjr | Family::Figarch | Family::NgarchComponent) => true,
            (Family::Ngarch, Family::NgarchComponent) => true,
            (Family::HestonNandi, Family::AffineComponent) => lags == 0,
            _ => false,
        };
        self != general && family_nests && self.shock <= general.shock
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&enum_word(self.family.as_str_name(), "FAMILY_"))?;
        if let Some(further @ 1..) = self.further_lags {
            write!(f, "+{further}")?;
        }
        write!(f, " {}", enum_word(self.shock.as_str_name(), "SHOCK_"))
    }
}

struct Ranked {
    form: Form,
    fit: CalibrateResponse,
    diagnostics: api::Diagnostics,
}

struct RatioTest {
    restricted: Form,
    general: Form,
    statistic: f64,
    degrees: u32,
    p_value: f64,
}

/// Prints the fits by BIC. A fit that failed is reported, and fails the command after the rest are shown.
pub(super) fn report(fits: Vec<(Form, Result<CalibrateResponse>)>, as_json: bool) -> Result<()> {
    let (count, mut ranked) = (fits.len(), Vec::new());
    for (form, fit) in fits {
        match fit {
            Ok(fit) => ranked.push(Ranked { form, diagnostics: fit.diagnostics.unwrap_or_default(), fit }),
            Err(error) => output::tell("failed", &format!("{form}: {error}")),
        }
    }
    ensure!(!ranked.is_empty(), "no model could be fitted");
    let returns = ranked[0].diagnostics.return_count;
    ensure!(
        ranked.iter().all(|entry| entry.diagnostics.return_count == returns),
        "the history changed between the fits; run it again"
    );
    ranked.sort_by(|a, b| a.diagnostics.bic.total_cmp(&b.diagnostics.bic));
    for Ranked { form, fit, .. } in &ranked {
        fit.warnings.iter().for_each(|warning| output::tell("warning", &format!("{form}: {warning}")));
    }
    let tests = ratio_tests(&ranked);
    if as_json { print_json(&ranked, &tests) } else { print_tables(&ranked, &tests) }?;
    ensure!(ranked.len() == count, "{} of the {count} models could not be fitted", count - ranked.len());
    Ok(())
}

/// A test for each pair of converged fits that nest with no other fit between them.
fn ratio_tests(ranked: &[Ranked]) -> Vec<RatioTest> {
    let converged = || ranked.iter().filter(|entry| entry.fit.converged);
    let test = |restricted: &Ranked, general: &Ranked| {
        let is_between = |other: &Ranked| {
            restricted.form.is_special_case_of(other.form) && other.form.is_special_case_of(general.form)
        };
        if !restricted.form.is_special_case_of(general.form) || converged().any(is_between) {
            return None;
        }
        let degrees = general.diagnostics.parameter_count.checked_sub(restricted.diagnostics.parameter_count)?;
        let statistic = 2.0 * (general.fit.log_likelihood - restricted.fit.log_likelihood);
        let p_value = ChiSquared::new(degrees.into()).ok()?.sf(statistic);
        Some(RatioTest { restricted: restricted.form, general: general.form, statistic, degrees, p_value })
    };
    converged().flat_map(|general| converged().filter_map(move |restricted| test(restricted, general))).collect()
}

fn print_json(ranked: &[Ranked], tests: &[RatioTest]) -> Result<()> {
    let fit = |entry: &Ranked| json!({"name": entry.form.to_string(), "fit": api::to_json(&entry.fit)});
    let test = |test: &RatioTest| {
        json!({
            "restricted": test.restricted.to_string(),
            "general": test.general.to_string(),
            "statistic": test.statistic,
            "degrees_of_freedom": test.degrees,
            "p_value": test.p_value,
        })
    };
    output::json(&json!({
        "ranking": ranked.iter().map(fit).collect::<Vec<_>>(),
        "likelihood_ratio_tests": tests.iter().map(test).collect::<Vec<_>>(),
    }))
}

fn print_tables(ranked: &[Ranked], tests: &[RatioTest]) -> Result<()> {
    let fit = |Ranked { form, fit, diagnostics }: &Ranked| {
        vec![
            form.to_string(),
            diagnostics.parameter_count.to_string(),
            format!("{:.2}", fit.log_likelihood),
            format!("{:.1}", diagnostics.aic),
            format!("{:.1}", diagnostics.bic),
            format!("{:.4}", diagnostics.persistence),
            percent(diagnostics.long_run_volatility),
            format!("{:.3}", diagnostics.ljung_box_squares.unwrap_or_default().p_value),
            if fit.converged { "" } else { "not converged" }.to_owned(),
        ]
    };
    let header =
        ["model", "parameters", "log-likelihood", "AIC", "BIC", "persistence", "long-run", "p(squares)", "note"];
    output::table(&header, 1, &ranked.iter().map(fit).collect::<Vec<_>>())?;
    if tests.is_empty() {
        return Ok(());
    }
    let test = |test: &RatioTest| {
        vec![
            test.general.to_string(),
            test.restricted.to_string(),
            format!("{:.2}", test.statistic),
            test.degrees.to_string(),
            digits(test.p_value, 2),
        ]
    };
    output::line("")?;
    output::table(
        &["model", "against", "likelihood ratio", "degrees", "p"],
        2,
        &tests.iter().map(test).collect::<Vec<_>>(),
    )
}
