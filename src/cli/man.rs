//! `sigladder man`: one page, made from the same descriptions as `--help`.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use super::{Cli, Exit, Outcome};

const EXIT_STATUS: [(&str, &str); 4] = [
    ("0", "The verdict is PASS, or the command did its work."),
    ("1", "The verdict is FAIL."),
    ("2", "Bad usage or input."),
    ("3", "The verdict is INCONCLUSIVE."),
];
const ENVIRONMENT: [(&str, &str); 4] = [
    ("XDG_CONFIG_HOME", "The settings are in its folder sigladder."),
    ("XDG_STATE_HOME", "Journals and sequence numbers are kept in its folder sigladder."),
    ("VISUAL, EDITOR", "The outside editor for messages."),
    ("NO_COLOR", "Draw without colour."),
];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder man | man -l -
  sigladder man > ~/.local/share/man/man1/sigladder.1")]
pub struct Args {}

pub fn run(_args: Args) -> Outcome {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    let (man, mut page) = (Man::new(program.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    sections(&program, &mut page)?;
    subcommands(&program, &mut page)?;
    for (heading, terms) in [("EXIT STATUS", EXIT_STATUS), ("ENVIRONMENT", ENVIRONMENT)] {
        let mut roff = Roff::new();
        roff.control("SH", [heading]);
        for (term, meaning) in terms {
            roff.control("TP", []).text([roman(term)]).text([roman(meaning)]);
        }
        roff.to_writer(&mut page)?;
    }
    io::stdout().write_all(&page)?;
    Ok(Exit::Pass)
}

/// Each is a section, and what would be its own page's sections are subsections.
fn subcommands(parent: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        let heading = command.get_bin_name().unwrap_or(command.get_name()).to_uppercase();
        Roff::new().control("SH", [heading.as_str()]).to_writer(page)?;
        let mut own = Vec::new();
        sections(command, &mut own)?;
        page.extend(String::from_utf8_lossy(&own).replace("\n.SH ", "\n.SS ").bytes());
        subcommands(command, page)?;
    }
    Ok(())
}

fn sections(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let man = Man::new(command.clone());
    man.render_synopsis_section(page)?;
    man.render_description_section(page)?;
    man.render_options_section(page)?;
    let Some(text) = command.get_after_long_help().or(command.get_after_help()) else { return Ok(()) };
    // Examples must keep their lines, which the generator would fill into a paragraph.
    let text = text.to_string();
    let (heading, text) = text.strip_prefix("Examples:\n").map_or(("NOTES", &*text), |rest| ("EXAMPLES", rest));
    let mut roff = Roff::new();
    roff.control("SH", [heading]).control("nf", []);
    text.lines().for_each(|line| _ = roff.text([roman(line)]));
    roff.control("fi", []).to_writer(page)
}
