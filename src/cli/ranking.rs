//! Several fits of the same data, side by side.

use anyhow::{Result, ensure};
use serde_json::json;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::forms::Form;
use super::output::{self, Table, digits, percent};
use super::scores;
use crate::rpc::{self, CalibrateResponse, Family, Loss};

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

type Entry = (Form, CalibrateResponse);

pub(super) struct Ranking {
    /// By the loss on quotes if there are any, else by BIC. There is at least one.
    pub fits: Vec<Entry>,
    pub loss: Loss,
}

struct RatioTest {
    restricted: Form,
    general: Form,
    statistic: f64,
    degrees: u32,
    p_value: f64,
}

fn diagnostics(entry: &Entry) -> rpc::Diagnostics {
    entry.1.diagnostics.unwrap_or_default()
}

impl Ranking {
    /// A fit that failed is reported and left out, unless it is the only one.
    pub fn new(outcomes: Vec<(Form, Result<CalibrateResponse>)>, loss: Loss) -> Result<Self> {
        let (is_alone, mut fits) = (outcomes.len() == 1, Vec::new());
        for (form, outcome) in outcomes {
            match outcome {
                Ok(fit) => fits.push((form, fit)),
                Err(error) if is_alone => return Err(error),
                Err(error) => output::tell("failed", &format!("{form}: {error}")),
            }
        }
        ensure!(!fits.is_empty(), "no model could be fitted");
        ensure!(
            fits.iter().all(|entry| diagnostics(entry).return_count == diagnostics(&fits[0]).return_count),
            "the history changed between the fits; run it again"
        );
        let measure = |entry: &Entry| scores::root_mean_square(entry.1.losses, loss).unwrap_or(diagnostics(entry).bic);
        fits.sort_by(|a, b| measure(a).total_cmp(&measure(b)));
        Ok(Self { fits, loss })
    }

    /// A test for each pair of converged fits to returns that nest with no other fit between them.
    fn ratio_tests(&self) -> Vec<RatioTest> {
        let converged = || self.fits.iter().filter(|(_, fit)| fit.converged && fit.losses.is_none());
        let test = |restricted: &Entry, general: &Entry| {
            let is_between =
                |other: &Entry| restricted.0.is_special_case_of(other.0) && other.0.is_special_case_of(general.0);
            if !restricted.0.is_special_case_of(general.0) || converged().any(is_between) {
                return None;
            }
            let degrees = diagnostics(general).parameter_count.checked_sub(diagnostics(restricted).parameter_count)?;
            let statistic = 2.0 * (general.1.log_likelihood - restricted.1.log_likelihood);
            let p_value = ChiSquared::new(degrees.into()).ok()?.sf(statistic);
            Some(RatioTest { restricted: restricted.0, general: general.0, statistic, degrees, p_value })
        };
        converged().flat_map(|general| converged().filter_map(move |restricted| test(restricted, general))).collect()
    }

    pub fn to_json(&self) -> serde_json::Value {
        let fit = |(form, fit): &Entry| json!({"name": form.to_string(), "fit": rpc::to_json(fit)});
        let test = |test: RatioTest| {
            json!({
                "restricted": test.restricted.to_string(),
                "general": test.general.to_string(),
                "statistic": test.statistic,
                "degrees_of_freedom": test.degrees,
                "p_value": test.p_value,
            })
        };
        json!({
            "ranking": self.fits.iter().map(fit).collect::<Vec<_>>(),
            "likelihood_ratio_tests": self.ratio_tests().into_iter().map(test).collect::<Vec<_>>(),
        })
    }

    pub fn tables(&self) -> Vec<Table> {
        let note = |fit: &CalibrateResponse| if fit.converged { "" } else { "not converged" }.to_owned();
        if self.fits[0].1.losses.is_some() {
            let entry = |(form, fit): &Entry| (vec![form.to_string(), note(fit)], fit.losses);
            return vec![scores::table("", &["model", "note"], self.fits.iter().map(entry))];
        }
        let fit = |entry @ (form, fit): &Entry| {
            let diagnostics = diagnostics(entry);
            vec![
                form.to_string(),
                diagnostics.parameter_count.to_string(),
                format!("{:.2}", fit.log_likelihood),
                format!("{:.1}", diagnostics.aic),
                format!("{:.1}", diagnostics.bic),
                format!("{:.4}", diagnostics.persistence),
                percent(diagnostics.long_run_volatility),
                format!("{:.3}", diagnostics.ljung_box_squares.unwrap_or_default().p_value),
                note(fit),
            ]
        };
        let test = |RatioTest { restricted, general, statistic, degrees, p_value }| {
            vec![
                general.to_string(),
                restricted.to_string(),
                format!("{statistic:.2}"),
                degrees.to_string(),
                digits(p_value, 2),
            ]
        };
        let header =
            ["model", "parameters", "log-likelihood", "AIC", "BIC", "persistence", "long-run", "p(squares)", "note"];
        vec![
            Table::new("", &header, 1, self.fits.iter().map(fit)),
            Table::new(
                "",
                &["model", "against", "likelihood ratio", "degrees", "p"],
                2,
                self.ratio_tests().into_iter().map(test),
            ),
        ]
    }
}
