//! Models and their states.

use crate::rpc::{self, model::Variance};
use garchd_core::error::{Error, Result};
use garchd_core::model::{Family, Mean, Model, PastDay, Shock, VarianceState};

pub fn decode(model: &rpc::Model) -> Result<Model> {
    let component = |&rpc::Component { sigma2, alpha, beta, gamma1, phi, rho, gamma2 }| {
        vec![sigma2, alpha, beta, gamma1, phi, rho, gamma2]
    };
    let (family, values) =
        match model.variance.as_ref().ok_or_else(|| Error::invalid("variance", "a variance family is required"))? {
            &Variance::Constant(rpc::ConstantVariance { omega }) => (Family::Constant, vec![omega]),
            &Variance::Garch(rpc::Garch { omega, alpha, beta }) => (Family::Garch, vec![omega, alpha, beta]),
            &Variance::Ngarch(rpc::Ngarch { omega, alpha, beta, gamma }) => {
                (Family::Ngarch, vec![omega, alpha, beta, gamma])
            }
            &Variance::Gjr(rpc::Gjr { omega, alpha, beta, gamma }) => (Family::Gjr, vec![omega, alpha, beta, gamma]),
            &Variance::Egarch(rpc::Egarch { omega, alpha, beta, gamma }) => {
                (Family::Egarch, vec![omega, alpha, beta, gamma])
            }
            &Variance::Figarch(rpc::Figarch { omega, phi, beta, d, truncation }) => (
                Family::Figarch { truncation: truncation.unwrap_or(Family::DEFAULT_TRUNCATION) },
                vec![omega, phi, beta, d],
            ),
            Variance::HestonNandi(rpc::HestonNandi { omega, alpha, beta, gamma, further_lags }) => {
                let further = further_lags.iter().flat_map(|lag| [lag.alpha, lag.beta, lag.gamma]);
                (
                    Family::HestonNandi { lags: further_lags.len() as u32 + 1 },
                    [*omega, *alpha, *beta, *gamma].into_iter().chain(further).collect(),
                )
            }
            Variance::AffineComponent(values) => (Family::AffineComponent, component(values)),
            Variance::NgarchComponent(values) => (Family::NgarchComponent, component(values)),
        };
    let mean = match model.mean {
        None => Mean::RiskPremium(0.0),
        Some(rpc::model::Mean::RiskPremium(lambda)) => Mean::RiskPremium(lambda),
        Some(rpc::model::Mean::ConstantMean(mean)) => Mean::Constant(mean),
    };
    Model::new(
        family,
        &values,
        mean,
        model.shock.map_or(Shock::Normal, |rpc::model::Shock::GedShape(shape)| Shock::Ged(shape)),
    )
}

pub fn encode(model: &Model) -> rpc::Model {
    let variance = match (model.family(), model.values()) {
        (Family::Constant, &[omega]) => Variance::Constant(rpc::ConstantVariance { omega }),
        (Family::Garch, &[omega, alpha, beta]) => Variance::Garch(rpc::Garch { omega, alpha, beta }),
        (Family::Ngarch, &[omega, alpha, beta, gamma]) => Variance::Ngarch(rpc::Ngarch { omega, alpha, beta, gamma }),
        (Family::Gjr, &[omega, alpha, beta, gamma]) => Variance::Gjr(rpc::Gjr { omega, alpha, beta, gamma }),
        (Family::Egarch, &[omega, alpha, beta, gamma]) => Variance::Egarch(rpc::Egarch { omega, alpha, beta, gamma }),
        (Family::Figarch { truncation }, &[omega, phi, beta, d]) => {
            Variance::Figarch(rpc::Figarch { omega, phi, beta, d, truncation: Some(truncation) })
        }
        (Family::HestonNandi { .. }, &[omega, alpha, beta, gamma, ref further @ ..]) => {
            let further_lags =
                further.as_chunks().0.iter().map(|&[alpha, beta, gamma]| rpc::heston_nandi::Lag { alpha, beta, gamma });
            Variance::HestonNandi(rpc::HestonNandi { omega, alpha, beta, gamma, further_lags: further_lags.collect() })
        }
        (Family::AffineComponent, &[sigma2, alpha, beta, gamma1, phi, rho, gamma2]) => {
            Variance::AffineComponent(rpc::Component { sigma2, alpha, beta, gamma1, phi, rho, gamma2 })
        }
        (Family::NgarchComponent, &[sigma2, alpha, beta, gamma1, phi, rho, gamma2]) => {
            Variance::NgarchComponent(rpc::Component { sigma2, alpha, beta, gamma1, phi, rho, gamma2 })
        }
        _ => unreachable!("a model holds the parameters of its family"),
    };
    let mean = match model.mean() {
        Mean::RiskPremium(lambda) => rpc::model::Mean::RiskPremium(lambda),
        Mean::Constant(mean) => rpc::model::Mean::ConstantMean(mean),
        other => unreachable!("{other:?} has no wire form"),
    };
    rpc::Model {
        variance: Some(variance),
        mean: Some(mean),
        shock: match model.shock() {
            Shock::Normal => None,
            Shock::Ged(shape) => Some(rpc::model::Shock::GedShape(shape)),
            other => unreachable!("{other:?} has no wire form"),
        },
    }
}

pub fn decode_state(state: &rpc::VarianceState, family: Family) -> Result<VarianceState> {
    let state = VarianceState {
        next_variance: state.next_variance,
        next_long_run_variance: state.next_long_run_variance,
        past_days: state.past_days.iter().map(|day| PastDay { variance: day.variance, shock: day.shock }).collect(),
    };
    state.check_given(family).map(|()| state)
}

pub fn encode_state(state: &VarianceState) -> rpc::VarianceState {
    rpc::VarianceState {
        next_variance: state.next_variance,
        next_long_run_variance: state.next_long_run_variance,
        past_days: state
            .past_days
            .iter()
            .map(|&PastDay { variance, shock }| rpc::variance_state::Day { variance, shock })
            .collect(),
    }
}
