//! Where the columns and arrows of the HTML ladder stand, in percent of its width.

use std::collections::HashSet;
use std::net::SocketAddr;

use minijinja::{Value, context};

use super::columns::head;
use super::hops;
use super::model::{Arrow, Line, Report, Stroke};
use crate::journal::Origin;

/// With more columns than this, a capture's row names its two hosts instead, and a session's hops are left out.
const MAX_COLUMNS: usize = 10;
/// The room between the UE and the P-CSCF, where the labels are, as a multiple of that for a hop.
const MAIN_GAP: f64 = 3.5;

pub struct Ladder<'a> {
    report: &'a Report<'a>,
    columns: &'a [String],
    has_hops: bool,
}

impl<'a> Ladder<'a> {
    pub fn new(report: &'a Report<'a>) -> Self {
        let real = report.real_columns();
        let columns = [&report.columns[..], real].into_iter().find(|all| all.len() <= MAX_COLUMNS).unwrap_or_default();
        Self { report, columns, has_hops: columns.len() > real.len() }
    }

    /// The rows with their places. A hop has none of its own if it is on the line of its message.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &'a Line<'a>)> {
        let lines = &self.report.lines;
        let folded: HashSet<usize> = (0..lines.len()).flat_map(|row| hops::of(self.report.journal, row)).collect();
        let is_real = |line: &Line<'_>| line.arrow.is_none_or(|arrow| arrow.stroke != Stroke::Simulated);
        lines.iter().enumerate().filter(move |(row, line)| is_real(line) || self.has_hops && !folded.contains(row))
    }

    /// How many columns' room is added after the first.
    pub fn gap(&self) -> f64 {
        if self.has_hops { MAIN_GAP - 1.0 } else { 0.0 }
    }

    fn across(&self, column: usize) -> f64 {
        let place = column as f64 + 0.5 + if column > 0 { self.gap() } else { 0.0 };
        place * self.width()
    }

    fn width(&self) -> f64 {
        100.0 / (self.columns.len() as f64 + self.gap())
    }

    /// A port goes on a line of its own.
    pub fn columns(&self) -> Vec<Value> {
        let column = |(at, name): (usize, &String)| {
            let [role, name] =
                if self.report.journal.header.origin == Origin::Capture { head(name) } else { ["", name] };
            let host = name.parse::<SocketAddr>().ok();
            context! {
                role,
                name => host.map_or(name.to_owned(), |it| it.ip().to_string()),
                port => host.map(|it| it.port()),
                x => percent(self.across(at)),
                simulated => at >= self.report.real_columns().len(),
            }
        };
        self.columns.iter().enumerate().map(column).collect()
    }

    pub fn arrow(&self, Arrow { from, to, stroke }: Arrow) -> Option<Value> {
        self.columns.get(from.max(to))?;
        // An arrow to its own column starts a little to the side.
        let (from, to) = (self.across(from) + if from == to { 0.4 * self.width() } else { 0.0 }, self.across(to));
        let stroke = match stroke {
            Stroke::Sent => "sent",
            Stroke::Simulated => "hop",
            Stroke::Lost => "lost",
        };
        Some(context! { from => percent(from), to => percent(to), middle => percent(from.midpoint(to)), stroke })
    }

    /// The arrows that carry a row's message through the simulated network.
    pub fn hops(&self, row: usize) -> Vec<Value> {
        let rows = hops::of(self.report.journal, row);
        rows.filter_map(|hop| self.arrow(self.report.lines.get(hop)?.arrow?)).collect()
    }
}

fn percent(place: f64) -> String {
    format!("{place:.1}")
}
