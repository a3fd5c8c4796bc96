//! `sigladder open`.

use std::path::PathBuf;

use super::decode::EndpointArgs;
use super::{Exit, Outcome};
use crate::capture::Reader;
use crate::tui::journals::InUse;
use crate::tui::settings::ScreenArgs;
use crate::tui::terminal::{self, Terminal};
use crate::tui::{App, Reading};

const INSTEAD: &str = "sigladder decode FILE";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder open call.pcapng
  sigladder open ipsec.pcap --profile sim.toml           decrypt ESP
  tcpdump -U -w - | sigladder open -                     watch live traffic")]
pub struct Args {
    /// pcap or pcapng (zipped too), a text log, a journal, raw SIP, one SigComp message, or hex; - is standard input
    file: PathBuf,
    #[command(flatten)]
    endpoints: EndpointArgs,
    #[command(flatten)]
    screen: ScreenArgs,
}

pub fn run(args: Args) -> Outcome {
    let (settings, options) = (args.screen.settings()?, args.endpoints.options()?);
    terminal::require(INSTEAD)?;
    let _in_use = InUse::mark(&args.file);
    let mut reading = Reading::start(Reader::open(&args.file, &options)?, args.endpoints.diagnosis(&options));
    reading.given = args.endpoints.given()?;
    terminal::block_on(async {
        let mut terminal = Terminal::open(&settings, INSTEAD)?;
        Ok(App::new(reading.into(), settings).run(&mut terminal).await)
    })?;
    Ok(Exit::Pass)
}
