//! Several fits of the same data, side by side.

use anyhow::{Context, Result, anyhow, ensure};
use garchd_api::rpc::{self, CalibrateResponse, Loss};
use garchd_api::wire;
use garchd_core::calibration::{Candidate, RatioTest, rank};
use serde_json::json;

use super::forms::Form;
use super::output::{self, Table, digits, percent};
use super::scores;

type Entry = (Form, CalibrateResponse);

pub(super) struct Ranking {
    /// The best first. There is at least one.
    pub fits: Vec<Entry>,
    pub loss: Loss,
    /// Each after the restricted form and the general one.
    ratio_tests: Vec<(Form, Form, RatioTest)>,
}

fn diagnostics(entry: &Entry) -> rpc::Diagnostics {
    entry.1.diagnostics.unwrap_or_default()
}

fn candidate(entry @ (_, fit): &Entry, loss: Loss) -> Result<Candidate> {
    let model = wire::model::decode(fit.model.as_ref().context("the server sent a fit with no model")?)?;
    let mut candidate = Candidate::new(model, fit.converged);
    candidate.return_count = diagnostics(entry).return_count as usize;
    candidate.parameter_count = diagnostics(entry).parameter_count as usize;
    candidate.log_likelihood = fit.log_likelihood;
    candidate.bic = diagnostics(entry).bic;
    candidate.quote_error = scores::root_mean_square(fit.losses, loss);
    Ok(candidate)
}

impl Ranking {
    /// A fit that failed is reported and left out, unless it is the only one.
    pub fn new(outcomes: Vec<(Form, Result<CalibrateResponse>)>, loss: Loss) -> Result<Self> {
        let is_alone = outcomes.len() == 1;
        let mut fits = Vec::new();
        for (form, outcome) in outcomes {
            match outcome {
                Ok(fit) => fits.push((form, fit)),
                Err(error) if is_alone => return Err(error),
                Err(error) => output::tell("failed", &format!("{form}: {error}")),
            }
        }
        ensure!(!fits.is_empty(), "no model could be fitted");
        let candidates: Vec<Candidate> = fits.iter().map(|entry| candidate(entry, loss)).collect::<Result<_>>()?;
        let ranking = rank(&candidates).map_err(|_| anyhow!("the history changed between the fits; run it again"))?;
        let named = |test: RatioTest| (fits[test.restricted].0, fits[test.general].0, test);
        let ratio_tests = ranking.ratio_tests.into_iter().map(named).collect();
        Ok(Self { fits: ranking.order.into_iter().map(|i| std::mem::take(&mut fits[i])).collect(), loss, ratio_tests })
    }

    pub fn to_json(&self) -> serde_json::Value {
        let fit = |(form, fit): &Entry| json!({"name": form.to_string(), "fit": rpc::to_json(fit)});
        let test = |(restricted, general, test): &(Form, Form, RatioTest)| {
            json!({
                "restricted": restricted.to_string(),
                "general": general.to_string(),
                "statistic": test.statistic,
                "degrees_of_freedom": test.degrees_of_freedom,
                "p_value": test.p_value,
            })
        };
        json!({
            "ranking": self.fits.iter().map(fit).collect::<Vec<_>>(),
            "likelihood_ratio_tests": self.ratio_tests.iter().map(test).collect::<Vec<_>>(),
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
        let test =
            |&(restricted, general, RatioTest { statistic, degrees_of_freedom, p_value, .. }): &(Form, Form, _)| {
                vec![
                    general.to_string(),
                    restricted.to_string(),
                    format!("{statistic:.2}"),
                    degrees_of_freedom.to_string(),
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
                self.ratio_tests.iter().map(test),
            ),
        ]
    }
}
