//! Progress bars. They are drawn on standard error, and only if that is a terminal.

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use garchd_api::rpc;

const STEPS: f64 = 1000.0;

#[derive(Default)]
pub(super) struct Bars(MultiProgress);

pub(super) struct Bar(ProgressBar);

impl Bars {
    /// The bar goes when it is dropped.
    pub fn add(&self, name: &str) -> Bar {
        let style = ProgressStyle::with_template("{prefix:24} [{bar:30}] {percent:>3}% {elapsed:>4} {msg}");
        let style = style.expect("the template is well formed").progress_chars("=> ");
        let bar = ProgressBar::new(STEPS as u64).with_style(style).with_prefix(name.to_owned());
        Bar(self.0.add(bar.with_finish(ProgressFinish::AndClear)))
    }
}

impl Bar {
    pub fn show(&self, progress: rpc::Progress) {
        self.0.set_position((STEPS * progress.done) as u64);
        self.0.set_message(super::output::printable(&progress.stage));
    }
}
