//! Putting a SigComp fault on a message, and making one by hand.

use super::{Injector, Spec};
use crate::sigcomp::state::LOCAL_PRIORITY;
use crate::sigcomp::wire::Deframer;
use crate::sigcomp::{Carrier, Decompressor, Failure, Reason, asm};

/// The message to break, and what is known of its receiver.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// The receiver's decompressor, or our mirror of it.
    pub peer: &'a Decompressor,
    pub carrier: Carrier,
    pub sip: &'a [u8],
    /// `sip` as the compressor would have sent it.
    pub valid: &'a [u8],
    /// The SIP for a set-up message, which must be valid for the receiver to save its state.
    pub filler: &'a [u8],
    /// The last SigComp message that came from the receiver, for a forged NACK to name.
    pub last_received: Option<&'a [u8]>,
}

/// What to send in place of the valid message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Injection {
    /// SigComp messages that go first, in order.
    pub setup: Vec<Vec<u8>>,
    pub message: Vec<u8>,
    /// The bytes for the stream, if they are not the message with valid record marking.
    pub framed: Option<Vec<u8>>,
    /// The source from which [`craft`] makes the same message, if there is one.
    pub assembly: Option<String>,
}

impl From<Vec<u8>> for Injection {
    fn from(message: Vec<u8>) -> Self {
        Self { message, ..Self::default() }
    }
}

impl Injection {
    /// How it fails at a receiver that grants the set-up messages a compartment.
    fn failure(&self, target: &Target) -> Option<Failure> {
        let mut peer = target.peer.clone();
        let compartment = peer.states().compartments().next().map_or("set-up".into(), |(name, _)| name.clone());
        for message in &self.setup {
            let run = peer.decompress(message, target.carrier);
            peer.grant(&run, Some(&compartment));
        }
        match self.framed.as_ref().and_then(|framed| Deframer::default().push(framed).into_iter().next()) {
            Some(Err(failure)) => Some(failure),
            _ => peer.decompress(&self.message, target.carrier).result.err(),
        }
    }
}

impl Target<'_> {
    /// A priority at which our set-up state evicts older state and not itself, yet does not outstay newer.
    pub(super) fn priority(&self) -> u16 {
        let held = self.peer.states().compartments().flat_map(|(_, compartment)| &compartment.items);
        held.map(|held| held.priority).filter(|&priority| priority != LOCAL_PRIORITY).max().unwrap_or(0)
    }
}

impl Spec {
    pub fn is_sigcomp(&self) -> bool {
        matches!(self.fault().effect, Injector::Sigcomp(..) | Injector::Stream(..))
    }

    /// It breaks record marking, which only a stream has.
    pub fn needs_stream(&self) -> bool {
        matches!(self.fault().effect, Injector::Stream(..))
    }
}

/// The broken message, if `spec` is a fault of SigComp. A fault that has a reason fails for that
/// reason at the receiver's parameters; where it cannot, the error says why.
pub fn apply_sigcomp(spec: &Spec, target: &Target) -> Option<Result<Injection, String>> {
    let made = match spec.fault().effect {
        Injector::Sigcomp(_, make) => make(spec, target),
        Injector::Stream(_, frame) if target.carrier == Carrier::Stream => {
            Ok(Injection { framed: Some(frame(target.valid)), ..target.valid.to_vec().into() })
        }
        Injector::Stream(..) => Err("only a stream has record marking; use TCP".to_owned()),
        _ => return None,
    };
    let checked = made.and_then(|injection| match spec.fault().reason() {
        Some(reason) => as_declared(injection, reason, target),
        None => Ok(injection),
    });
    Some(checked.map_err(|cause| format!("the fault `{spec}` cannot be made here: {cause}")))
}

fn as_declared(injection: Injection, reason: Reason, target: &Target) -> Result<Injection, String> {
    let params = target.peer.params();
    match injection.failure(target) {
        Some(failure) if failure.reason == reason => Ok(injection),
        Some(failure) => Err(format!("with {params} it would be {}, not {reason}: {}", failure.reason, failure.what)),
        None => Err(format!("with {params} the message would decompress")),
    }
}

/// The message that uploads `source`, with `sip` as its input. A source with the `message`
/// directive is a whole message already, and gets no more.
pub fn craft(source: &str, sip: &[u8]) -> Result<Vec<u8>, String> {
    let program = asm::assemble_for_upload(source).map_err(|error| error.to_string())?;
    program.message(if program.whole_message { &[] } else { sip })
}
