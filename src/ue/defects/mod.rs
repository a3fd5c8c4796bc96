//! The built-in phone's named defects. Each is there to show that some rule can fail.

pub use self::sigcomp::Mistake;
use crate::sip::Message;

/// A table of defects. Each block is a scenario with the settings that it needs; each row a name, a
/// description, the effect, and the rules that catch it there.
macro_rules! defects {
    ($($scenario:literal $set:tt { $($name:literal $description:literal: $effect:expr => $($rule:literal)+;)+ })+) => {
        &[$($(Defect {
            name: $name,
            description: $description,
            scenario: $scenario,
            set: &$set,
            rules: &[$($rule),+],
            effect: $effect,
        },)+)+]
    };
}

mod annex;
mod behaviour;
mod call;
pub(crate) mod edits;
mod generic;
mod ready;
mod results;
mod services;
mod session;
mod sigcomp;
mod values;

/// One way in which the built-in phone can be wrong.
#[derive(Clone, Copy, Debug)]
pub struct Defect {
    pub name: &'static str,
    pub description: &'static str,
    /// A shipped scenario that catches it.
    pub scenario: &'static str,
    /// The `K=V` settings that it needs there.
    pub set: &'static [&'static str],
    /// The rules that fail or warn there.
    pub rules: &'static [&'static str],
    pub effect: Effect,
}

#[derive(Clone, Copy, Debug)]
pub enum Effect {
    /// A change to these messages as the phone is about to send them.
    Edit(On, fn(&Message) -> Message),
    Quirk(Quirk),
    Udvm(Mistake),
}

/// Which of the phone's messages an edit is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum On {
    Any,
    Request,
    AnyRegister,
    /// Every REGISTER that asks for a binding.
    Register,
    /// Of those, the ones that answer no challenge.
    FirstRegister,
    /// Of those, the ones that answer a challenge.
    AuthRegister,
    /// Of those, the one that follows the two of the first registration.
    Refresh,
    Deregister,
    /// A SUBSCRIBE outside a dialog.
    Subscribe,
    /// A SUBSCRIBE inside a dialog.
    Unsubscribe,
    Invite,
    Ack,
    Cancel,
    Prack,
    Update,
    Bye,
    /// A MESSAGE.
    Sms,
    Options,
    Response,
    /// The responses to this method with this status.
    Answer(&'static str, u16),
}

impl On {
    pub fn selects(self, message: &Message) -> bool {
        let registers = message.is("REGISTER") && !message.is_deregistration();
        let answers =
            || message.auth("Authorization").and_then(|auth| auth.get("nonce")).is_some_and(|nonce| !nonce.is_empty());
        match self {
            Self::Any => true,
            Self::Request => message.is_request(),
            Self::AnyRegister => message.is("REGISTER"),
            Self::Register => registers,
            Self::FirstRegister => registers && !answers(),
            Self::AuthRegister => registers && answers(),
            Self::Refresh => registers && message.cseq().is_some_and(|cseq| cseq.number == 3),
            Self::Deregister => message.is_deregistration(),
            Self::Subscribe => message.is("SUBSCRIBE") && message.to_tag().is_none(),
            Self::Unsubscribe => message.is("SUBSCRIBE") && message.to_tag().is_some(),
            Self::Invite => message.is("INVITE"),
            Self::Ack => message.is("ACK"),
            Self::Cancel => message.is("CANCEL"),
            Self::Prack => message.is("PRACK"),
            Self::Update => message.is("UPDATE"),
            Self::Bye => message.is("BYE"),
            Self::Sms => message.is("MESSAGE"),
            Self::Options => message.is("OPTIONS"),
            Self::Response => message.is_response(),
            Self::Answer(method, status) => {
                message.status() == Some(status) && message.cseq().is_some_and(|cseq| cseq.method == method)
            }
        }
    }
}

/// A defect of behaviour, which the phone asks for by name where it makes the choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    /// Sends REGISTER to the port above the P-CSCF's.
    RegistersToOtherPort,
    /// Sends REGISTER to another address once it is registered.
    RefreshesElsewhere,
    /// Sends CANCEL and ACK to the port above that of their INVITE.
    EndsInviteElsewhere,
    /// Takes a 401 for the end of the matter.
    IgnoresChallenge,
    /// Answers a 401 with its first REGISTER again, only the branch and CSeq being new. Once.
    RepeatsRefusedRegister,
    /// Computes Digest with another password.
    WrongPassword,
    /// Takes the hex text of RES for the password.
    ResAsHex,
    /// Uses OP where OPc belongs for RES, and does not check the MAC.
    OpAsOpc,
    /// Goes on after a 200 with a wrong `rspauth`.
    IgnoresRspauth,
    /// Answers a challenge whose MAC is wrong as if it were right.
    IgnoresBadMac,
    /// Answers a challenge whose SQN is stale as if it were fresh.
    IgnoresStaleSqn,
    /// Keeps its SPIs and client port in the Security-Client of a REGISTER that has `auts`, or
    /// that renews a registration.
    ReusesSecurityClient,
    /// Writes all headers as agreed, but sends every request in clear between the unprotected ports.
    NeverProtects,
    /// The same, for every request but REGISTER.
    ProtectsOnlyRegister,
    /// Protects its requests, and sends its responses in clear from the unprotected port.
    AnswersInClear,
    /// Sends protected requests from its server port to the P-CSCF's client port.
    WrongAssociation,
    /// Puts an SPI that nobody chose in its ESP packets.
    WrongSpi,
    /// Takes IK for CK and CK for IK.
    SwappedKeys,
    /// Protects with the integrity algorithm that the P-CSCF prefers less.
    LessPreferredAlgorithm,
    /// Sends every request but REGISTER to the port above that of the first Route entry.
    IgnoresRoutePort,
    /// Sends responses to the port above that of the top Via.
    AnswersToOtherPort,
    NeverSubscribes,
    /// Subscribes on the 401, and not on the 200.
    SubscribesEarly,
    NeverAnswersNotify,
    /// Waits five seconds before it answers a NOTIFY.
    AnswersLate,
    /// Announces `comp=sigcomp` and decompresses, but sends everything plain.
    NeverCompresses,
    /// Keeps its compartment after deregistration.
    KeepsCompartment,
    /// Grants a compartment to a message that came outside the SAs.
    KeepsEarlyState,
    /// Uses the output of a message whose state request was invalid.
    AcceptsBadState,
    /// Announces 2048 bytes of state memory and no NACK, whatever the profile says.
    SmallSigcomp,
    /// Cuts each compressed request after its first 8 bytes.
    TruncatesSigcomp,
    /// Answers the first compressed NOTIFY with a NACK, though it could read it.
    NacksSoundMessage,
    /// Gives another reason in its NACKs than the true one.
    WrongNackReason,
    /// Announces SigComp version 2 but never sends a NACK.
    WithholdsNack,
    /// Neither sends nor answers anything after a decompression failure.
    HangsAfterFailure,
    /// Gives every SMS-SUBMIT the same reference.
    ReusesSmsReference,
    /// Answers a short message with 200, and sends no RP-ACK.
    NeverAcknowledgesSms,
    /// Answers a SHA-256 challenge with MD5.
    AnswersWithMd5,
    /// Begins every subscription with the same Call-ID.
    SubscribesWithOneCallId,
    /// Sends no RTP.
    Mute,
    /// Sends no more RTP once it has been held.
    MuteAfterHold,
    /// Sends RTP whatever direction has been agreed.
    SpeaksOnHold,
    NeverRefreshesSession,
    /// Sends RTP of a payload type that no SDP has named.
    WrongPayloadType,
    /// Asks for its usual expiry again after a 423.
    IgnoresMinExpires,
    /// Renews its registration and its subscriptions when nine tenths of their time have passed.
    RefreshesLate,
    /// Takes no notice of a NOTIFY that shortens its registration.
    IgnoresShortening,
    /// Keeps its Call-ID when it starts again after a challenge with no Security-Server.
    KeepsCallId,
    /// Answers any number of challenges in a row.
    AnswersEveryChallenge,
    /// Answers a new Digest challenge with the nonce and count that were just refused.
    RepeatsCredentials,
    /// Leaves its SAs to report an invalid challenge.
    RefusesInClear,
    /// Sets up SAs from a challenge that it refuses, and says so over them.
    RefusesOverNewSas,
    /// Registers again a second after a 403.
    RetriesAfter403,
    /// Gives up the SAs in force when a new authentication gets 403.
    DropsSasAfter403,
    /// Registers again as soon as Timer F has fired.
    RetriesAtOnce,
    /// Keeps its call when Timer F fires on a re-registration.
    KeepsDialogs,
    /// Keeps its subscriptions when its registration ends.
    KeepsSubscription,
    /// Does not delete SAs that are replaced, or whose registration has ended.
    KeepsOldSas,
    /// Sends its requests over the SAs that have been replaced.
    UsesOldSas,
    /// Registers afresh over the SAs of a registration that has ended.
    RegistersOverDeadSas,
    /// Takes messages in clear though it has SAs.
    AcceptsUnprotected,
    /// Subscribes 40 s after it has registered.
    SubscribesLate,
    /// Refreshes a subscription again in the dialog that got 481.
    KeepsDeadDialog,
    /// Ends its subscription to `reg` before it deregisters, whatever the profile says.
    AlwaysUnsubscribes,
    /// Deregisters before it ends its call.
    DeregistersFirst,
    /// Sends a refused SUBSCRIBE or INVITE again after a second, whatever Retry-After says.
    IgnoresRetryAfter,
    /// Takes a 504 that asks for a new registration for a plain refusal.
    IgnoresRestoration,
    /// Takes no notice of a 2xx from a second fork.
    IgnoresSecondAnswer,
    /// Acknowledges a 2xx from a second fork, and sends no BYE.
    KeepsSecondDialog,
    /// Offers only HMAC-SHA-1-96, with no cipher.
    OffersNoCipher,
    /// Offers new SPIs for new SAs, and the same client port.
    KeepsClientPort,
    /// Takes no notice of a 100.
    IgnoresTrying,
    /// Never ends a transaction, whatever timer has fired.
    KeepsTransactions,
    /// Has a Timer J of no length.
    ForgetsTransactions,
    /// Does not send its ACK again for the copy of a response.
    AcknowledgesOnce,
    NeverRetransmits,
    /// Starts its retransmissions afresh when the transaction should time out.
    RetransmitsForever,
    /// Has a T2 that is no longer than T1.
    RetransmitsEvenly,
}

impl Defect {
    /// The message that goes out in place of the valid one.
    pub fn edit(&self, message: &Message) -> Message {
        match self.effect {
            Effect::Edit(on, edit) if on.selects(message) => edit(message),
            _ => message.clone(),
        }
    }

    pub fn is(&self, quirk: Quirk) -> bool {
        matches!(self.effect, Effect::Quirk(own) if own == quirk)
    }
}

/// Every defect, in the order of `list defects`.
pub fn all() -> impl Iterator<Item = &'static Defect> {
    [
        behaviour::DEFECTS,
        ready::DEFECTS,
        generic::DEFECTS,
        annex::DEFECTS,
        call::DEFECTS,
        services::DEFECTS,
        results::DEFECTS,
        session::DEFECTS,
        values::DEFECTS,
    ]
    .into_iter()
    .chain(sigcomp::TABLES)
    .flatten()
}

/// The defect of this name, or an error with a guess at what was meant.
pub fn find(name: &str) -> Result<&'static Defect, String> {
    all()
        .find(|defect| defect.name == name)
        .ok_or_else(|| crate::base::text::unknown("defect", name, all().map(|defect| defect.name)))
}
