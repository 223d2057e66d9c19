//! The server's settings: from a file, then `GARCHD_*` variables, then flags.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use config::{Config, Environment, File, FileFormat};
use jiff::civil::Weekday;
use serde::Deserialize;
use tracing_subscriber::filter::Targets;

use crate::Instructions;
use crate::error::quoted;
use crate::market::{Calendar, Calendars, Date, parse_date};

/// Variables that the command line reads for itself.
const NOT_SETTINGS: [&str; 2] = ["GARCHD_CONFIG", "GARCHD_SERVER"];

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub(super) listen: SocketAddr,
    pub(super) data_dir: Option<PathBuf>,
    /// In each compute pool; zero for one per CPU.
    pub(super) threads: usize,
    pub(super) cache_megabytes: u32,
    pub(super) instructions: Instructions,
    pub(super) shutdown_seconds: u32,
    log: String,
    calendars: BTreeMap<String, CalendarSettings>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CalendarSettings {
    /// A built-in calendar to add to.
    base: String,
    weekend: Option<Vec<String>>,
    holidays: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 50051).into(),
            data_dir: None,
            threads: 0,
            cache_megabytes: 512,
            instructions: Instructions::Auto,
            shutdown_seconds: 10,
            log: "info".to_owned(),
            calendars: BTreeMap::new(),
        }
    }
}

impl Settings {
    pub fn load(file: Option<&Path>, flags: Vec<(&str, Option<String>)>) -> Result<Self> {
        let mut builder = Config::builder();
        if let Some(path) = file {
            builder = builder.add_source(File::from(path).format(FileFormat::Toml));
        }
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned()));
        let variables = variables.filter(|(name, _)| !NOT_SETTINGS.contains(&name.as_str())).collect();
        builder = builder.add_source(
            Environment::with_prefix("GARCHD").prefix_separator("_").separator("__").source(Some(variables)),
        );
        for (name, value) in flags {
            builder = builder.set_override_option(name, value)?;
        }
        let settings: Self = builder.build().and_then(Config::try_deserialize).context("wrong settings")?;
        ensure!(settings.threads <= 1024, "setting `threads` is above the limit of 1024");
        ensure!(settings.data_dir.as_deref() != Some(Path::new("")), "setting `data_dir` is empty");
        Ok(settings)
    }

    pub(super) fn log_filter(&self) -> Result<Targets> {
        let filter: Targets = self.log.parse().context("setting `log`")?;
        // A misspelt level would be read as the name of a module, and silence everything else.
        ensure!(
            filter.default_level().is_some(),
            "setting `log` must include a level: off, error, warn, info, debug or trace"
        );
        Ok(filter)
    }

    pub(super) fn calendars(&self) -> Result<Calendars> {
        let mut calendars = Calendars::default();
        for (name, settings) in &self.calendars {
            calendars.add(settings.build(name).with_context(|| format!("setting `calendars.{name}`"))?);
        }
        Ok(calendars)
    }
}

impl CalendarSettings {
    fn build(&self, name: &str) -> Result<Calendar> {
        ensure!(!name.eq_ignore_ascii_case(Calendar::weekdays().name()), "that name is reserved");
        let weekday = |text: &String| {
            let named =
                Weekday::Monday.cycle_forward().take(7).find(|day| format!("{day:?}").eq_ignore_ascii_case(text));
            named.ok_or_else(|| anyhow!("weekend: {} is not a day of the week", quoted(text)))
        };
        let weekend: Option<Vec<Weekday>> =
            self.weekend.as_ref().map(|days| days.iter().map(weekday).collect()).transpose()?;
        let holidays: Vec<Date> =
            self.holidays.iter().map(|text| parse_date("holidays", text)).collect::<Result<_, _>>()?;
        let base = Calendars::default().find(&self.base).map_err(|error| anyhow!("base: {}", error.message()))?;
        Ok(base.extended(&name.to_ascii_uppercase(), weekend.as_deref(), &holidays)?)
    }
}
