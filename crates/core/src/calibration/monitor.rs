//! How a long fit tells of its progress, and hears that it should stop.

use crate::cancel::Cancel;

#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Progress {
    pub stage: &'static str,
    /// The share of the work that is done, by a rough measure.
    pub done: f64,
}

#[derive(Clone, Copy)]
#[doc(hidden)]
pub struct Monitor<'a> {
    pub cancel: &'a Cancel,
    pub listener: &'a (dyn Fn(Progress) + Sync),
}

#[doc(hidden)]
impl<'a> Monitor<'a> {
    pub fn silent(cancel: &'a Cancel) -> Self {
        Self { cancel, listener: &|_| () }
    }

    pub fn report(&self, stage: &'static str, done: f64) {
        self.cancel.checkpoint();
        (self.listener)(Progress { stage, done });
    }
}
