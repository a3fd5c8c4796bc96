//! Decompressing the SigComp datagrams of a file ahead of the decoder, with the phones dealt out among threads.
//!
//! A scout reads the file for itself, and only guesses each receiver's parameters and state. The decoder takes a run
//! if it would have had the same parameters and found the same state, so a wrong guess costs time and changes nothing.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fs::File;
use std::hash::BuildHasher;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use super::archive::Archive;
use super::endpoints::hosts;
use super::frames::{Frames, Record};
use super::input::Input;
use super::packets::{Packets, Payload};
use super::recent::Recent;
use crate::base::packet::Flow;
use crate::base::pipeline::cores;
use crate::sigcomp::state::States;
use crate::sigcomp::wire::is_sigcomp;
use crate::sigcomp::{Carrier, Decompressor, Params, Run, StateItem, udvm};

/// A capture with fewer SigComp datagrams is not worth the threads.
const START_AFTER: usize = 64;
/// The decoder and the diagnosis each keep a core busy, and a scout that shares one slows them.
/// Tests always have scouts.
const BUSY_CORES: usize = if cfg!(test) { 0 } else { 2 };
/// More would wait for the decoder.
const MAX_SCOUTS: usize = 3;
/// Runs are handed over so many at a time, and so many such batches may wait.
const BATCH: usize = 64;
const AHEAD: usize = 4;
/// The bytes of state that one scout keeps. The decoder's compartments share most of them.
const MAX_STATE_BYTES: usize = 16 << 20;

/// A run that was made under a guess.
pub struct Forecast {
    frame: u64,
    pub run: Run,
    /// Each partial identifier that it looked up, and the item that it found.
    found: Vec<(Vec<u8>, Arc<StateItem>)>,
}

impl Forecast {
    /// Whether running `message` with these would give the same.
    pub fn holds(&self, message: &[u8], params: Params, states: &dyn States) -> bool {
        let is_same = |(partial, item): &(Vec<u8>, _)| states.matching(partial) == std::slice::from_ref(item);
        *self.run.replay.message == *message && self.run.replay.params == params && self.found.iter().all(is_same)
    }
}

pub struct Scouts {
    path: PathBuf,
    assumed: Params,
    asked: usize,
    scouts: Vec<(Receiver<Vec<Forecast>>, VecDeque<Forecast>)>,
}

/// Both directions between two hosts go to one scout.
fn share(flow: Flow, count: usize) -> usize {
    let [a, b] = hosts(flow);
    if count == 1 { 0 } else { foldhash::fast::FixedState::default().hash_one([a.min(b), a.max(b)]) as usize % count }
}

impl Scouts {
    /// `assumed` is what a host has until it announces otherwise.
    pub fn new(path: &Path, assumed: Params) -> Self {
        Self { path: path.to_owned(), assumed, asked: 0, scouts: Vec::new() }
    }

    /// Frames must be asked for in order.
    pub fn forecast(&mut self, frame: u64, flow: Flow) -> Option<Forecast> {
        self.asked += 1;
        if self.asked == START_AFTER {
            self.start(cores().saturating_sub(BUSY_CORES).min(MAX_SCOUTS));
        }
        let count = Some(self.scouts.len()).filter(|&count| count > 0)?;
        let (batches, waiting) = &mut self.scouts[share(flow, count)];
        loop {
            match waiting.front() {
                None => *waiting = batches.recv().ok()?.into(),
                Some(next) if next.frame < frame => _ = waiting.pop_front(),
                Some(_) => return waiting.pop_front_if(|next| next.frame == frame),
            }
        }
    }

    /// A scout that cannot start, or that stops, only closes its channel.
    fn start(&mut self, count: usize) {
        for number in 0..count {
            let ((give, batches), path, assumed) = (sync_channel(AHEAD), self.path.clone(), self.assumed);
            _ = thread::Builder::new().spawn(move || scout(&path, assumed, |flow| share(flow, count) == number, &give));
            self.scouts.push((batches, VecDeque::new()));
        }
    }
}

fn scout(path: &Path, assumed: Params, is_mine: impl Fn(Flow) -> bool, give: &SyncSender<Vec<Forecast>>) -> Option<()> {
    let mut frames = Frames::new(Input::new(File::open(path).ok()?)).ok()?;
    let (mut packets, mut guess, mut batch) = (Packets::default(), Guess::new(assumed), Vec::with_capacity(BATCH));
    while let Some(record) = frames.read() {
        if let Record::Frame { stamp, link_type, bytes } = record {
            _ = packets.frame(stamp, link_type, bytes);
        }
        while let Some((envelope, payload)) = packets.pop() {
            if let Payload::Udp { flow, bytes } = payload
                && is_sigcomp(&bytes)
                && is_mine(flow)
            {
                batch.extend(guess.run(envelope.stamp.frame, flow, &bytes));
            }
        }
        if batch.len() >= BATCH {
            give.send(std::mem::replace(&mut batch, Vec::with_capacity(BATCH))).ok()?;
        }
    }
    give.send(batch).ok()
}

/// Every receiver at once: each has what it announced, and all the state that was saved lately.
struct Guess {
    assumed: Params,
    announced: Recent<SocketAddr, Params>,
    dictionaries: Decompressor,
    saved: Archive,
    found: RefCell<Vec<(Vec<u8>, Arc<StateItem>)>>,
}

impl Guess {
    fn new(assumed: Params) -> Self {
        let (announced, found) = Default::default();
        let (dictionaries, saved) = (Decompressor::new("", assumed), Archive::holding(MAX_STATE_BYTES));
        Self { assumed, announced, dictionaries, saved, found }
    }

    fn params(&self, host: SocketAddr) -> Params {
        self.announced.get(&host).copied().unwrap_or(self.assumed)
    }

    /// A failure is left to the decoder, which knows more.
    fn run(&mut self, frame: u64, flow: Flow, bytes: &[u8]) -> Option<Forecast> {
        let [sender, receiver] = hosts(flow);
        let params = self.params(receiver);
        let (run, found) = (udvm::run(bytes.into(), params, Carrier::Datagram, self, &mut ()), self.found.take());
        let done = run.result.as_ref().ok()?;
        done.created().for_each(|(item, _)| self.saved.save(&item.cut_to_fit(params.sms)));
        if let Some(announced) = done.feedback.announced.as_ref().filter(|announced| announced.sms.is_some()) {
            self.announced.insert(sender, announced.over(self.params(sender)));
        }
        Some(Forecast { frame, run, found })
    }
}

impl States for Guess {
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>> {
        let mut items = self.dictionaries.states().matching(partial);
        if items.is_empty() {
            items = self.saved.matching(partial, true);
        }
        self.found.borrow_mut().extend(items.first().map(|item| (partial.to_vec(), Arc::clone(item))));
        items
    }
}
