//! `sigladder [SCENARIO]`: a session on the screen.

use std::path::Path;

use super::output::say;
use super::session_args::SessionArgs;
use super::{Exit, Outcome};
use crate::base::file;
use crate::base::text::printable;
use crate::capture::{self, Reader};
use crate::net::session::Options;
use crate::report::LastVerdict;
use crate::scenario::{self, Scenario};
use crate::tui::picker::{Picker, Start};
use crate::tui::settings::{ScreenArgs, Settings};
use crate::tui::terminal::{self, Terminal};
use crate::tui::{App, Reading, Source, journals};

const INSTEAD: &str = "sigladder run SCENARIO";

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Args {
    /// Step through this on the screen: a file, a name of `sigladder list scenarios`, or free-play
    scenario: Option<String>,
    #[command(flatten)]
    session: SessionArgs,
    #[command(flatten)]
    screen: ScreenArgs,
}

pub fn run(args: Args) -> Outcome {
    let settings = args.screen.settings()?;
    // Whatever is wrong with the arguments is said before the screen is taken.
    let inputs = Vec::from_iter(args.scenario.iter().map(Path::new).chain(args.session.profile.profile.as_deref()));
    args.session.log.iter().try_for_each(|log| super::reports::check_output(log, &inputs))?;
    let named = args.scenario.as_deref().map(load).transpose()?;
    let options = args.session.options(named.unwrap_or_else(Scenario::free_play), true)?;
    show((args.scenario.is_some() || args.session.core.is_some()).then_some(options), &args.session, settings, INSTEAD)
}

/// With no `options`, the operator picks a procedure. `instead` is the command for where there is no terminal.
pub fn show(options: Option<Options>, session: &SessionArgs, settings: Settings, instead: &str) -> Outcome {
    terminal::require(instead)?;
    let _log = session.start_log()?;
    terminal::block_on(async {
        let started = options.map(Source::start).transpose()?;
        let mut terminal = Terminal::open(&settings, instead)?;
        let source = match started {
            Some(source) => source,
            None => {
                let (last, state) = (journals::last(&journals::folder()), file::state_dir());
                let offered = [scenario::shipped(), vec![Scenario::before_fuzzing()]].concat();
                let mut picker = Picker::new(offered, last, session.listen, state.as_deref());
                let Some(source) = picker.run(&mut terminal, &settings, |choice| start(choice, session)).await else {
                    return Ok(Exit::Pass);
                };
                source
            }
        };
        let source = App::new(source, settings).run(&mut terminal).await;
        drop(terminal);
        if let Some(words) = source.path().map(|path| format!("The journal is {}", path.display())) {
            say(&printable(source.trouble().unwrap_or(&words).as_bytes()));
        }
        let verdict = source.journal().verdict().filter(|_| source.is_live()).map(|(verdict, _)| verdict);
        if verdict.is_some() {
            LastVerdict::keep(source.journal());
        }
        source.finish().await;
        Ok(verdict.map_or(Exit::Pass, Exit::from))
    })
    .map_err(Into::into)
}

fn load(name: &str) -> Result<Scenario, String> {
    super::run::load_scenario(name)
}

fn start(choice: &Start, args: &SessionArgs) -> Result<Source, String> {
    match choice {
        Start::Scenario(scenario) => Source::start(args.options((**scenario).clone(), true)?),
        Start::Journal(path) => {
            Ok(Reading::start(Reader::open(path, &capture::Options::default())?, Default::default()).into())
        }
    }
}
