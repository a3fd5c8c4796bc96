//! The relay between parties that the test plays by hand, with no sockets and no clock.

use std::net::SocketAddr;
use std::time::Duration;

use super::*;
use crate::base::packet::{Output, Packet, Transport};
use crate::base::source::Source;
use crate::engine::Engine;
use crate::ims::profile::Profile;
use crate::journal::Verdict;
use crate::scenario::Scenario;
use crate::sip::{Builder, Message, notation};

const US: &str = "192.0.2.2:5060";
const CORE: &str = "192.0.2.3:6060";
const ALICE: &str = "192.0.2.10:5070";
const BOB: &str = "192.0.2.11:5070";
const OFFER: &str = "ipsec-3gpp;alg=hmac-sha-1-96;spi-c=1111;spi-s=2222;port-c=7000;port-s=7001";
const KEYS: &str = r#", ck="b40ba9a3c58b2a05bbf0d987b21bf8cb", ik="f769bcd751044604127672711c6d3441""#;

fn at(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

struct Lab {
    engine: Engine,
    now: Time,
    requests: u32,
}

impl Lab {
    fn new() -> Self {
        Self::of(Scenario::free_play(), None)
    }

    /// With a rule, an operator is there.
    fn of(scenario: Scenario, hold: Option<&str>) -> Self {
        let hop = CoreHop { core: at(CORE), ours: at(US) };
        let relay = Some(RelaySetup { hop, hold: HoldRule::new(hold.unwrap_or_default()), has_built_in_phone: false });
        let outside = Setup::outside(scenario, Profile::with(&["ipsec=ports"]));
        let engine = Engine::new(Setup { relay, attended: hold.is_some(), ..outside }).unwrap();
        Self { engine, now: Time::ZERO, requests: 0 }
    }

    fn request(&mut self, from: &str, method: &str, more: &[(&str, &str)]) -> Message {
        self.requests += 1;
        let (n, user) = (self.requests, if from == BOB { "bob" } else { "alice" });
        let to = if method == "REGISTER" { user } else { "bob" };
        let request = Builder::request(method, if method == "REGISTER" { "sip:ims.test" } else { "sip:bob@ims.test" })
            .header("Via", format!("SIP/2.0/UDP {from};branch=z9hG4bK{n}"))
            .header("Max-Forwards", "70")
            .header("From", format!("<sip:{user}@ims.test>;tag={user}"))
            .header("To", format!("<sip:{to}@ims.test>"))
            .header("Call-ID", format!("{method}-{user}"))
            .header("CSeq", format!("{n} {method}"))
            .header("Contact", format!("<sip:{user}@{from}>"));
        more.iter().fold(request.build(), |request, (name, value)| request.with_header(name, value))
    }

    /// Gives what we send on it, each message with where it goes.
    fn say(&mut self, from: &str, message: &Message) -> Sent {
        self.say_to(from, at(US), message)
    }

    fn say_to(&mut self, from: &str, dst: SocketAddr, message: &Message) -> Sent {
        let flow = Flow { transport: Transport::Udp, src: at(from), dst };
        self.engine.handle(self.now, Packet::Data { flow, bytes: message.bytes().to_vec() });
        self.sent()
    }

    fn command(&mut self, command: Command) -> Sent {
        self.engine.command(self.now, command).unwrap();
        self.sent()
    }

    fn wait(&mut self, seconds: u64) -> Sent {
        let until = self.now + Duration::from_secs(seconds);
        while let Some(due) = self.engine.wake_at().filter(|due| *due <= until) {
            self.engine.tick(due);
        }
        self.now = until;
        self.sent()
    }

    fn sent(&mut self) -> Sent {
        let data = |output| match output {
            Output::Send(Packet::Data { flow, bytes }) => Some((flow.dst, Message::parse(bytes))),
            _ => None,
        };
        Sent(std::iter::from_fn(|| self.engine.poll()).filter_map(data).collect())
    }

    /// Gives the phone's Path.
    fn register(&mut self, from: &str) -> String {
        let register = self.request(from, "REGISTER", &[]);
        let onward = self.say(from, &register).only(CORE);
        assert_eq!(self.say(CORE, &granted(&onward)).only(from).status(), Some(200));
        onward.header("Path").unwrap().to_owned()
    }

    /// Alice's INVITE, as she sent it and as the core got it.
    fn invite(&mut self) -> (Message, Message) {
        self.register(ALICE);
        let invite = self.request(ALICE, "INVITE", &[]);
        let sent = self.say(ALICE, &invite);
        assert_eq!(sent.labels(ALICE), ["100 Trying"]);
        (invite, sent.to(CORE).remove(0))
    }

    fn held(&self) -> Vec<String> {
        self.engine.upcoming().into_iter().map(|held| held.step).collect()
    }

    fn has_row(&self, text: &str) -> bool {
        self.engine.journal().entries().iter().any(|entry| match &entry.record {
            Record::Note(note) => note.text.contains(text),
            Record::Message(message) => message.about.remark.as_ref().is_some_and(|remark| remark.contains(text)),
            _ => false,
        })
    }
}

#[derive(Debug)]
struct Sent(Vec<(SocketAddr, Message)>);

impl Sent {
    fn to(&self, address: &str) -> Vec<Message> {
        self.0.iter().filter(|(to, _)| *to == at(address)).map(|(_, message)| message.clone()).collect()
    }

    fn labels(&self, address: &str) -> Vec<String> {
        self.to(address).iter().map(Message::label).collect()
    }

    #[track_caller]
    fn only(&self, address: &str) -> Message {
        assert!(self.0.len() == 1 && self.0[0].0 == at(address), "{self:?}");
        self.0[0].1.clone()
    }
}

fn response(request: &Message, status: u16, tag: &str) -> Message {
    Builder::response(request, status, tag)
        .copy(request, "Record-Route")
        .header("Contact", "<sip:far@192.0.2.99>")
        .build()
}

fn granted(register: &Message) -> Message {
    let identities = format!("<{}>, <tel:+15550100>", register.to().unwrap().uri.text);
    Builder::response(register, 200, "r")
        .header("Contact", format!("{};expires=600", register.header("Contact").unwrap()))
        .header("Service-Route", "<sip:orig@scscf.ims.test;lr>")
        .header("P-Associated-URI", identities)
        .build()
}

fn challenge(register: &Message, keys: &str) -> Message {
    let value = format!(r#"Digest realm="ims.test", nonce="{}", algorithm=AKAv1-MD5{keys}"#, "A".repeat(43) + "=");
    Builder::response(register, 401, "r").header("WWW-Authenticate", value).build()
}

#[test]
fn a_request_follows_the_service_route_under_an_identity_that_is_registered() {
    let mut lab = Lab::new();
    lab.register(ALICE);
    for (preferred, asserted) in
        [("<tel:+1-555-0100>", "<tel:+15550100>"), ("<sip:boss@ims.test>", "<sip:alice@ims.test>")]
    {
        let forged = [("Route", "<sip:192.0.2.66;lr>"), ("P-Asserted-Identity", "<sip:boss@ims.test>")];
        let request = lab.request(ALICE, "MESSAGE", &forged).adding("P-Preferred-Identity", preferred);
        let onward = lab.say(ALICE, &request).only(CORE);
        assert_eq!(Vec::from_iter(onward.values("P-Asserted-Identity")), [asserted]);
        assert_eq!(
            (onward.header("Route"), onward.number("Max-Forwards")),
            (Some("<sip:orig@scscf.ims.test;lr>"), Some(69))
        );
        assert_eq!(lab.say(CORE, &response(&onward, 200, "t")).only(ALICE).header("Via"), request.header("Via"));
    }
}

#[test]
fn nothing_goes_but_to_the_core_and_to_registered_phones() {
    let (mut lab, other) = (Lab::new(), "192.0.2.66:5060");
    let path = lab.register(BOB);
    lab.register(ALICE);
    let mut ask = |from, more: &[(&str, &str)]| {
        let request = lab.request(from, "MESSAGE", more);
        lab.say(from, &request)
    };
    assert_eq!(ask(other, &[]).only(other).status(), Some(403));
    assert_eq!(ask(other, &[("Route", "<sip:term-0@192.0.2.2;lr>")]).only(other).status(), Some(403));
    assert_eq!(ask(CORE, &[("Route", "<sip:192.0.2.66;lr>")]).only(CORE).status(), Some(404));
    assert_eq!(ask(ALICE, &[("Max-Forwards", "0")]).only(ALICE).status(), Some(483));
    assert_eq!(ask(ALICE, &[("Proxy-Require", "x")]).only(ALICE).header("Unsupported"), Some("x"));
    // A phone that has learnt another's token still goes through the core, from any port.
    ask(ALICE, &[("Route", &path)]).only(CORE);
    assert_eq!(ask("192.0.2.10:9", &[("Route", &path)]).only("192.0.2.10:9").status(), Some(403));
    // The S-CSCF need not be at the address of the I-CSCF.
    assert_eq!(ask("192.0.2.4:6060", &[("Route", &path)]).only(BOB).header("Route"), None);
}

#[test]
fn a_port_that_was_only_challenged_or_once_named_in_via_is_not_the_phone() {
    let (mut lab, other) = (Lab::new(), "192.0.2.10:9");
    lab.register(ALICE);
    let register = lab.request(other, "REGISTER", &[]);
    let onward = lab.say(other, &register).only(CORE);
    lab.say(CORE, &response(&onward, 401, "r"));
    let message = lab.request(other, "MESSAGE", &[]);
    assert_eq!(lab.say(other, &message).only(other).status(), Some(403));
}

#[test]
fn no_key_reaches_a_phone_and_no_503_does() {
    let mut lab = Lab::new();
    let mut answer = |make: &dyn Fn(&Message) -> Message| {
        let register = lab.request(ALICE, "REGISTER", &[]);
        let onward = lab.say(ALICE, &register).only(CORE);
        let back = lab.say(CORE, &make(&onward)).only(ALICE);
        assert!(!back.to_string().contains("b40ba9a3"), "{back}");
        back.status().unwrap()
    };
    assert_eq!(answer(&|it| challenge(it, &KEYS.replacen(',', "", 1))), 502);
    assert_eq!(
        answer(&|it| response(it, 407, "r").adding("Proxy-Authenticate", format!("Digest nonce=\"1\"{KEYS}"))),
        407
    );
    assert_eq!(answer(&|it| response(it, 503, "r")), 500);
}

#[test]
fn an_invite_that_rings_after_we_gave_it_up_is_cancelled() {
    let mut lab = Lab::new();
    let (_, onward) = lab.invite();
    assert!(lab.wait(31).labels(ALICE).contains(&"408 Request Timeout".into()));
    assert_eq!(lab.say(CORE, &response(&onward, 180, "a")).labels(CORE), ["CANCEL"]);
}

#[test]
fn an_answer_of_our_own_has_what_its_status_needs() {
    for (status, header) in [("423", "Min-Expires"), ("401", "WWW-Authenticate"), ("200", "Contact")] {
        let mut lab = Lab::of(Scenario::free_play(), Some("everything"));
        let register = lab.request(ALICE, "REGISTER", &[]);
        lab.say(ALICE, &register);
        let mut sent = lab.command(Command::AnswerWith { step: lab.held().remove(0), message: status.into() });
        if sent.0.is_empty() {
            sent = lab.command(Command::RunTo { step: None });
        }
        let answer = sent.only(ALICE);
        assert!(answer.header(header).is_some() && answer.diagnostics().is_empty(), "{answer}");
    }
}

#[test]
fn a_registration_ends_when_the_core_said_it_would() {
    let mut lab = Lab::new();
    let path = lab.register(ALICE);
    lab.wait(599);
    assert_eq!(lab.engine.status().relay.unwrap().1, 1);
    lab.wait(2);
    let (from_alice, from_core) =
        (lab.request(ALICE, "MESSAGE", &[]), lab.request(CORE, "MESSAGE", &[("Route", &path)]));
    assert_eq!(lab.say(ALICE, &from_alice).only(ALICE).status(), Some(403));
    assert_eq!(lab.say(CORE, &from_core).only(CORE).status(), Some(480));
    assert!(lab.has_row("the registration of sip:alice@ims.test has expired"));
}

#[test]
fn each_fork_and_each_copy_of_a_2xx_goes_back_and_we_repeat_none() {
    let mut lab = Lab::new();
    let (invite, onward) = lab.invite();
    assert_eq!(lab.say(ALICE, &invite).only(ALICE).status(), Some(100));
    assert!(lab.say(CORE, &response(&onward, 100, "")).0.is_empty());
    let early = response(&onward, 183, "a");
    for (sent, tag) in
        [(early.clone(), "a"), (early.adding("Subject", "more"), "a"), (response(&onward, 200, "a"), "a")]
    {
        let back = lab.say(CORE, &sent).only(ALICE);
        assert_eq!((back.to_tag(), back.header("Subject")), (Some(tag), sent.header("Subject")));
    }
    let [second, again] = [(); 2].map(|()| lab.say(CORE, &response(&onward, 200, "b")).only(ALICE));
    assert!(second == again && second.to_tag() == Some("b") && lab.wait(40).0.is_empty());
    let route = second.header("Record-Route").unwrap();
    let ack = lab.request(ALICE, "ACK", &[("Route", route), ("To", second.header("To").unwrap())]);
    let stray = lab.request(ALICE, "BYE", &[("Route", route), ("To", second.header("To").unwrap())]);
    assert_eq!(lab.say(ALICE, &stray).only(ALICE).status(), Some(403), "it is in no dialog of ours");
    let ack = ack.with_header("Call-ID", second.call_id().unwrap());
    let [first, copy] = [(); 2].map(|()| lab.say(ALICE, &ack).only(CORE));
    assert!(first == copy && first.header("Route").is_none());
}

#[test]
fn a_cancel_waits_for_a_provisional_response_and_each_hop_acknowledges_the_487() {
    let mut lab = Lab::new();
    let (invite, onward) = lab.invite();
    assert_eq!(lab.say(ALICE, &Builder::cancel(&invite).build()).only(ALICE).status(), Some(200));
    let cancel = lab.say(CORE, &response(&onward, 100, "")).only(CORE);
    assert_eq!((cancel.method(), cancel.branch()), (Some("CANCEL"), onward.branch()));
    assert!(lab.say(CORE, &response(&cancel, 200, "t")).0.is_empty());
    let sent = lab.say(CORE, &response(&onward, 487, "t"));
    assert_eq!([sent.labels(CORE), sent.labels(ALICE)], [["ACK"], ["487 Request Terminated"]]);
    assert_eq!(lab.say(CORE, &response(&onward, 487, "t")).only(CORE).method(), Some("ACK"));
    assert_eq!(lab.wait(1).labels(ALICE), ["487 Request Terminated"]);
    assert!(lab.say(ALICE, &Builder::ack_of_failure(&invite, &sent.to(ALICE)[0]).build()).0.is_empty());
    assert!(lab.wait(60).0.is_empty());
}

#[test]
fn a_silent_core_gets_a_row_and_the_phone_an_answer_before_it_gives_up() {
    let mut lab = Lab::new();
    lab.invite();
    let register = lab.request(BOB, "REGISTER", &[]);
    lab.say(BOB, &register);
    assert_eq!(lab.wait(4).labels(BOB), ["100 Trying"]);
    assert!(lab.has_row("the core at 192.0.2.3:6060 has not answered the REGISTER after 3.5 s"));
    let sent = lab.wait(26);
    assert_eq!([sent.to(ALICE)[0].status(), sent.to(BOB)[0].status()], [Some(408), Some(504)]);
    assert!(lab.wait(10).to(CORE).is_empty());
    lab.command(Command::Finish);
    assert_eq!(lab.engine.journal().verdict().unwrap().0, Verdict::Inconclusive);
}

#[test]
fn a_call_that_rings_for_ever_is_cancelled() {
    let mut lab = Lab::new();
    let (_, onward) = lab.invite();
    lab.say(CORE, &response(&onward, 180, "t"));
    assert!(lab.wait(180).0.is_empty());
    let sent = lab.wait(5);
    assert_eq!([sent.labels(CORE), sent.labels(ALICE)], [["CANCEL"], ["408 Request Timeout"]]);
}

#[test]
fn a_response_that_cannot_be_used_becomes_502() {
    type Spoil = fn(Message) -> Message;
    let spoilers: [(Spoil, &str); 5] = [
        (|it| it.with_start_line("SIP/2.0 2000 OK"), "has no status code"),
        (|it| it.without_header("From"), "has no From"),
        (|it| it.with_header("Content-Length", "9"), "shorter than its Content-Length"),
        (|it| it.with_header("Via", it.top_via().unwrap().text), "has lost the Via"),
        (|it| it.with_header("Call-ID", "other"), "another Call-ID"),
    ];
    for (spoil, cause) in spoilers {
        let mut lab = Lab::new();
        let register = lab.request(ALICE, "REGISTER", &[]);
        let onward = lab.say(ALICE, &register).only(CORE);
        assert_eq!(lab.say(CORE, &spoil(granted(&onward))).only(ALICE).status(), Some(502), "{cause}");
        assert!(lab.has_row(cause) && lab.engine.status().relay.unwrap().1 == 0, "{cause}");
    }
}

#[test]
fn a_provisional_response_that_cannot_be_used_costs_no_call() {
    let mut lab = Lab::new();
    let (_, onward) = lab.invite();
    assert!(lab.say(CORE, &response(&onward, 180, "t").without_header("From")).0.is_empty());
    assert_eq!(lab.say(CORE, &response(&onward, 200, "t")).only(ALICE).status(), Some(200));
}

#[test]
fn the_steps_are_followed_where_the_core_changes_their_order_or_answers_otherwise() {
    let steps = "format = 1\nstep = [{expect = 'REGISTER'}, {send = 200}, {expect = 'INVITE'}, {send = 100}, \
        {expect = 'MESSAGE'}, {send = 200}, {send = 180, reply_to = 3}, {send = 486, reply_to = 3}]";
    for (status, verdict, reason) in
        [(486, Verdict::Pass, "passed"), (404, Verdict::Inconclusive, "where step 8 has 486")]
    {
        let mut lab = Lab::of(Scenario::parse(Source::new("steps.toml", steps), None).unwrap(), None);
        let (_, invite) = lab.invite();
        let message = lab.request(ALICE, "MESSAGE", &[]);
        let message = lab.say(ALICE, &message).only(CORE);
        lab.say(CORE, &response(&invite, status, "t"));
        lab.say(CORE, &response(&message, 200, "t"));
        lab.wait(2);
        let given = lab.engine.journal().verdict().unwrap();
        assert!(given.0 == verdict && given.1.contains(reason), "{given:?}");
    }
}

#[test]
fn only_the_agreed_ports_make_a_register_integrity_protected() {
    let (mut lab, server) = (Lab::new(), |sip: &Message| sip.header("Security-Server").unwrap().to_owned());
    let credentials =
        format!(r#"Digest username="a", nonce="{}=", response="0", integrity-protected="yes""#, "A".repeat(43));
    let offer = [("Security-Client", OFFER), ("Require", "sec-agree, x"), ("Authorization", &credentials)];
    let word = |sip: &Message| sip.auth("Authorization").unwrap().get("integrity-protected").unwrap().to_owned();

    let register = lab.request(ALICE, "REGISTER", &offer);
    let onward = lab.say(ALICE, &register).only(CORE);
    assert_eq!(
        (&*word(&onward), onward.header("Require"), onward.header("Security-Client")),
        ("no", Some("x, path"), None)
    );
    assert_eq!(lab.say(CORE, &challenge(&onward, "")).only(ALICE).status(), Some(502));

    let register = lab.request(ALICE, "REGISTER", &offer);
    let onward = lab.say(ALICE, &register).only(CORE);
    let back = lab.say(CORE, &challenge(&onward, KEYS)).only(ALICE);
    assert!(!back.to_string().contains("b40ba9a3") && !back.to_string().contains("f769bcd7"), "{back}");
    let port_s = SocketAddr::new(at(US).ip(), lab.engine.setup().ports.server);
    let mut answer = |from, to, verify: &str| {
        let register = lab.request(ALICE, "REGISTER", &offer).adding("Security-Verify", verify);
        lab.say_to(from, to, &register).0.remove(0).1
    };
    assert_eq!(word(&answer(ALICE, at(US), &server(&back))), "no");
    assert_eq!(word(&answer("192.0.2.10:7002", port_s, &server(&back))), "no");
    assert_eq!(answer("192.0.2.10:7000", port_s, OFFER).status(), Some(494));
    let onward = answer("192.0.2.10:7000", port_s, &server(&back));
    assert_eq!(word(&onward), "yes");

    lab.say(CORE, &granted(&onward)).only("192.0.2.10:7001");
    let [clear, protected] = [(); 2].map(|()| lab.request(ALICE, "MESSAGE", &[]));
    assert_eq!(lab.say(ALICE, &clear).only(ALICE).status(), Some(403));
    lab.say_to("192.0.2.10:7000", port_s, &protected).only(CORE);
}

#[test]
fn each_side_is_blamed_for_its_own_mistake() {
    let mut lab = Lab::new();
    let register = lab.request(ALICE, "REGISTER", &[]).without_header("Max-Forwards");
    let onward = lab.say(ALICE, &register).only(CORE);
    lab.say(CORE, &granted(&onward).without_header("Contact"));
    let journal = lab.engine.journal();
    let blamed = |found: &journal::Finding| (found.by, journal.message(found.entry.unwrap()).unwrap().from);
    let mut all = Vec::from_iter(journal.findings().map(blamed));
    all.dedup();
    assert_eq!(all, [(Party::Ue, Party::Ue), (Party::Net, Party::Core)]);
}

#[test]
fn a_rule_holds_what_matches_and_counts_down_for_the_side_that_waits() {
    let mut lab = Lab::of(Scenario::free_play(), Some("is:core & MESSAGE sip | INVITE sip"));
    let path = lab.register(ALICE);
    let message = lab.request(CORE, "MESSAGE", &[("Route", &path)]);
    assert!(lab.say(CORE, &message).0.is_empty() && lab.wait(1).0.is_empty() && lab.say(CORE, &message).0.is_empty());
    let status = lab.engine.status();
    assert_eq!((status.waiting, status.gives_up_at), (Party::Core, Some(Time::ZERO + Duration::from_secs(32))));

    let invite = lab.request(ALICE, "INVITE", &[]);
    assert_eq!((lab.say(ALICE, &invite).only(ALICE).status(), lab.held().len()), (Some(100), 2));
    let sent = lab.say(ALICE, &Builder::cancel(&invite).build());
    assert_eq!((sent.labels(ALICE), lab.held().len()), (vec!["200 OK".into(), "487 Request Terminated".into()], 1));
    assert_eq!(lab.command(Command::Hold { rule: "nothing".into() }).only(ALICE).method(), Some("MESSAGE"));
}

#[test]
fn what_was_done_by_hand_is_done_again_to_the_same_messages() {
    let play = |lab: &mut Lab, operate: &mut dyn FnMut(&mut Lab, usize) -> Option<Sent>| {
        lab.register(BOB);
        lab.register(ALICE);
        let one = |n| {
            let request = lab.request(ALICE, "MESSAGE", &[]);
            let sent = lab.say(ALICE, &request);
            let sent = operate(lab, n).unwrap_or(sent).0;
            Vec::from_iter(
                sent.iter().map(|(_, it)| format!("{} {}", it.label(), it.header("To").unwrap().contains("carol"))),
            )
        };
        Vec::from_iter((0..5).map(one))
    };
    let mut lab = Lab::of(Scenario::free_play(), Some("MESSAGE sip"));
    let by_hand = play(&mut lab, &mut |lab, n| {
        let step = lab.held().remove(0);
        let text = notation::to_text(lab.engine.preview(&step, &Plan::default()).unwrap().editable.bytes());
        let plan = |plan| Command::Prepare { step: step.clone(), plan };
        match n {
            1 => lab
                .command(plan(Plan { text: Some(text.replace("To: <sip:bob", "To: <sip:carol")), ..Plan::default() })),
            2 => lab.command(Command::AnswerWith { step: step.clone(), message: "403".into() }),
            3 => return Some(lab.command(Command::Withhold { step })),
            4 => lab.command(plan(Plan { faults: vec!["duplicate".parse().unwrap()], ..Plan::default() })),
            _ => lab.sent(),
        };
        Some(lab.command(Command::Send { step }))
    });
    let expected = [&["MESSAGE false"][..], &["MESSAGE true"], &["403 Forbidden false"], &[], &["MESSAGE false"; 2]];
    assert_eq!(by_hand, expected);
    let saved = lab.engine.record();
    let mut again = Lab::of(Scenario::parse(Source::new("saved.toml", &saved), None).unwrap(), None);
    assert_eq!(play(&mut again, &mut |_, _| None), expected, "{saved}");
}

#[test]
fn no_cut_of_a_message_from_either_side_sends_anything_astray() {
    let mut lab = Lab::new();
    let (invite, onward) = lab.invite();
    let path = lab.register(BOB);
    let from_core = lab.request(CORE, "INVITE", &[("Route", &path)]);
    for (from, whole) in [(ALICE, invite), (CORE, response(&onward, 180, "t")), (CORE, from_core)] {
        for cut in (0..whole.bytes().len() - 9).step_by(5) {
            let sent = lab.say(from, &whole.splice(cut..cut + 9, ""));
            assert!(sent.0.iter().all(|(to, _)| [ALICE, BOB, CORE].iter().any(|known| at(known).ip() == to.ip())));
        }
    }
}
