//! The product, tested as its users meet it. One binary, so that it is linked once.
#![allow(clippy::disallowed_methods, reason = "the platform's maths is an independent check")]

mod bad_input;
mod command_line;
mod european;
mod evaluation;
mod extremes;
mod fits;
mod grid;
mod least_squares;
mod market;
mod projections;
mod properties;
mod quote_fits;
mod real_data;
mod real_quotes;
mod reference;
mod report;
mod server;
mod simulation;
mod state;
mod support;
