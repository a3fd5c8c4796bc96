//! The keymap and theme in force: from the flags, then the user's configuration, then the terminal.

use std::env;

use super::keymap::{File, Keymap};
use super::theme::{Colours, Theme};
use crate::base::file;
use crate::base::source::Source;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Screen", about = None, long_about = None)]
pub struct ScreenArgs {
    /// The keys: default, vim, sngrep, or a keymap file
    #[arg(long, value_name = "NAME")]
    pub keymap: Option<String>,
    /// The colours [default: from NO_COLOR and COLORFGBG, else dark]
    #[arg(long, value_name = "NAME")]
    pub theme: Option<Colours>,
    /// Draw with ASCII characters only
    #[arg(long)]
    pub ascii: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub keymap: Keymap,
    pub theme: Theme,
    pub mouse: bool,
}

impl ScreenArgs {
    pub fn settings(&self) -> Result<Settings, String> {
        let path = file::config_dir().map(|folder| folder.join("config.toml")).filter(|path| path.exists());
        let source = path.map_or_else(|| Ok(Source::new("config.toml", "format = 1")), |path| Source::read(&path))?;
        self.over(&source, |name| env::var(name).ok().filter(|value| !value.is_empty()))
    }

    fn over(&self, source: &Source, variable: impl Fn(&str) -> Option<String>) -> Result<Settings, String> {
        let config = File::parse(source)?;
        let base = self.keymap.as_deref().map_or_else(|| Keymap::base_of(source, &config), Keymap::load)?;
        let colours = self.theme.or(config.theme).unwrap_or_else(|| {
            let background = variable("COLORFGBG").and_then(|pair| pair.rsplit(';').next()?.parse::<u8>().ok());
            match background {
                _ if variable("NO_COLOR").is_some() => Colours::None,
                Some(7 | 9..=15) => Colours::Light,
                _ => Colours::Dark,
            }
        });
        Ok(Settings {
            keymap: base.changed(source, &config)?,
            theme: Theme::new(colours, self.ascii || config.ascii == Some(true)),
            mouse: config.mouse != Some(false),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tui::action::{Global, Motion};

    #[test]
    fn flags_win_over_the_configuration_which_wins_over_the_terminal() {
        let dim = |args: &ScreenArgs, config: &str, set: (&str, &str)| {
            let variable = |name: &str| (name == set.0).then(|| set.1.to_owned());
            args.over(&Source::new("c", format!("format = 1\n{config}")), variable).unwrap().theme.dim
        };
        let of = |colours| Theme::new(colours, false).dim;
        let (plain, dark) = (ScreenArgs::default(), ScreenArgs { theme: Some(Colours::Dark), ..Default::default() });
        assert_eq!(dim(&plain, "", ("NO_COLOR", "1")), of(Colours::None));
        assert_eq!(dim(&plain, "", ("COLORFGBG", "0;15")), of(Colours::Light));
        assert_eq!(dim(&plain, "theme = 'light'", ("NO_COLOR", "1")), of(Colours::Light));
        assert_eq!(dim(&dark, "theme = 'light'", ("", "")), of(Colours::Dark));
    }

    #[test]
    fn the_configuration_chooses_a_keymap_and_changes_it() {
        let source = Source::new("c", "format = 1\nkeymap = 'vim'\nkeys.global.quit = 'f12'");
        let keymap = ScreenArgs::default().over(&source, |_| None).unwrap().keymap;
        assert_eq!([keymap.key(Global::Quit), keymap.key(Motion::Left)], ["f12", "h"]);
    }
}
