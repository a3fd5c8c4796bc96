//! `--profile` and `--set`, for every subcommand that reads a profile.

use std::path::PathBuf;
use std::sync::Once;

use super::output::say;
use crate::base::source::Source;
use crate::ims::profile::Profile;
use crate::procedure::Given;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct ProfileArgs {
    /// The subscriber and the network; `sigladder profile` writes one to start from
    #[arg(long, value_name = "FILE")]
    pub profile: Option<PathBuf>,
    /// Change one key of the profile, as in auth=digest
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl ProfileArgs {
    /// `scenario` holds a scenario's own settings, which the flags override.
    pub fn load(&self, scenario: &[String]) -> Result<Profile, String> {
        self.given()?.over(scenario)
    }

    pub fn given(&self) -> Result<Given, String> {
        static WARNING: Once = Once::new();
        let file = self.profile.as_deref().map(Source::read).transpose()?;
        if let Some(file) = file.as_ref().filter(|file| file.text.trim().is_empty()) {
            WARNING.call_once(|| say(&format!("warning: {} is empty, so the default keys are used", file.name)));
        }
        Ok(Given { file, set: self.set.clone() })
    }
}
