//! Where the line of each host runs across the ladder's width.

use unicode_width::UnicodeWidthStr;

use crate::tui::lines;

/// The least room between two hosts of a capture.
const HOST_GAP: usize = 7;
/// The least and the most room for a hop, which needs no label.
const HOP_GAP: [usize; 2] = [4, 10];
/// The least room between the UE and us while there are hops, and the most between any two hosts.
const MAIN_GAP: [usize; 2] = [34, 58];
/// The room for a label, the sizes and `esp`.
const FULL_GAP: usize = 42;
/// The I-CSCF and the S-CSCF.
const HOME_HOSTS: usize = 2;

/// Hosts by their number in the ladder's columns, each with its distance from the left.
pub struct Places(pub Vec<(usize, usize)>);

impl Places {
    /// How many hosts of a capture fit.
    pub fn room(width: usize) -> usize {
        (width / HOST_GAP + 1).max(2)
    }

    pub fn even(hosts: &[usize], width: usize) -> Self {
        let gap = (width.saturating_sub(1) / hosts.len().saturating_sub(1).max(1)).min(MAIN_GAP[1]);
        Self(hosts.iter().enumerate().map(|(at, &host)| (host, at * gap)).collect())
    }

    /// How many of `inner` hosts can be named and leave the real messages their full room: all, or else those of the home network.
    pub fn spared(inner: usize, width: usize) -> usize {
        if width >= FULL_GAP + inner * HOST_GAP { inner } else { inner.min(HOME_HOSTS) }
    }

    /// The UE and the P-CSCF get the room that `inner` hosts behind them can spare.
    pub fn session(inner: usize, width: usize) -> Self {
        let width = width.saturating_sub(1);
        let gap = (width.saturating_sub(MAIN_GAP[0].max(width / 2)) / inner.max(1)).clamp(HOP_GAP[0], HOP_GAP[1]);
        // Where the names are crowded, the last needs a column more.
        let main = width.saturating_sub(gap * inner + usize::from(gap == HOP_GAP[0])).max(width / 2).min(MAIN_GAP[1]);
        let behind = (0..=inner).map(|at| (at + 1, main + at * gap)).filter(|&(_, x)| x <= width);
        Self([(0, 0)].into_iter().chain(behind).collect())
    }

    /// The UE's hop has sizes and `esp` to show, and gets more room than the core's. Another peer stands last.
    pub fn with_core(has_other: bool, width: usize) -> Self {
        let width = width.saturating_sub(1 + usize::from(has_other) * HOST_GAP);
        let main = (width * 3 / 5).min(MAIN_GAP[1]);
        let core = width.min(main + FULL_GAP);
        Self([(0, 0), (1, main), (2, core)].into_iter().chain(has_other.then_some((3, core + HOST_GAP))).collect())
    }

    pub fn of(&self, host: usize) -> Option<usize> {
        self.0.iter().find(|(other, _)| *other == host).map(|&(_, x)| x)
    }

    /// Each host's name, shortened to the room that it has: its line of `lines`, where it starts, and
    /// its text. The first may reach `margin` columns to the left, from where the starts are counted.
    pub fn heads<'a>(
        &self,
        names: impl Fn(usize) -> &'a str,
        lines: usize,
        margin: usize,
        width: usize,
    ) -> Vec<(usize, usize, String)> {
        let mut free = vec![0; lines];
        let head = |(at, &(host, x)): (usize, &(usize, usize))| {
            let (line, next) = (at % lines, self.0.get(at + lines).map(|&(_, next)| next));
            let end = margin
                + next.map_or(width, |next| {
                    ((x + next) / 2).max(next.saturating_sub(names(self.0[at + lines].0).width() / 2 + 2))
                });
            let room = end.saturating_sub(free[line]);
            let crowded = at > 1 && x - self.0[at - 1].1 <= names(host).width();
            let name = if crowded { names(host).replace("-CSCF", "") } else { names(host).to_owned() };
            let name = lines::cut_start(&name, room);
            let start =
                (margin + x).saturating_sub(name.width() / 2).min(end.saturating_sub(name.width())).max(free[line]);
            free[line] = start + name.width() + 1;
            (line, start, name)
        };
        self.0.iter().enumerate().map(head).collect()
    }
}
