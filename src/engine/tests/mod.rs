//! The engine against messages written by hand, with no phone and no clock.

mod others;

use super::*;
use crate::base::source::Source;
use crate::ims::digest::Challenge;
use crate::ims::profile::Profile;
use crate::journal::{Header, Outcome, Verdict};
use crate::scenario::Scenario;
use crate::sip::{Builder, notation};

impl Setup {
    /// An unattended run with an outside phone.
    pub fn outside(scenario: Scenario, profile: Profile) -> Self {
        Self {
            scenario: Arc::new(scenario),
            ports: Ports::of(&profile.network),
            sqn: profile.sqn,
            profile: Arc::new(profile),
            header: Header { origin: Origin::Outside, ..Header::default() },
            attended: false,
            timeout: None,
            faults: Vec::new(),
            notes: Vec::new(),
            relay: None,
            fuzz: None,
        }
    }
}

/// A phone at 192.0.2.1 with SIP Digest, played line by line.
struct Playbook {
    engine: Engine,
    now: Time,
    port: u16,
    cseq: u32,
}

impl Playbook {
    fn new(scenario: Scenario, attended: bool) -> Self {
        let profile = Profile::with(&["auth=digest"]);
        let setup = Setup { attended, ..Setup::outside(scenario, profile) };
        Self { engine: Engine::new(setup).unwrap(), now: Time::ZERO, port: 5060, cseq: 0 }
    }

    fn running(steps: &str) -> Self {
        Self::new(Scenario::parse(Source::new("test.toml", format!("format = 1\n{steps}")), None).unwrap(), false)
    }

    /// Free play that answers by itself, with the phone registered.
    fn registered() -> Self {
        let mut play = Self::new(Scenario::free_play(), false);
        play.register("secret");
        play.sends(&["200 OK"]);
        play
    }

    fn request(&mut self, method: &str) -> Message {
        self.cseq += 1;
        let identity = "sip:UEa1_public_1@under.test.com";
        Builder::request(method, if method == "REGISTER" { "sip:under.test.com" } else { identity })
            .header("Via", format!("SIP/2.0/UDP 192.0.2.1:{};branch=z9hG4bK{}", self.port, self.cseq))
            .header("From", format!("<{identity}>;tag=1"))
            .header("To", format!("<{identity}>"))
            .header("Call-ID", method)
            .header("CSeq", format!("{} {method}", self.cseq))
            .header("Contact", "<sip:phone@192.0.2.1:5060>")
            .build()
    }

    fn receives(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let flow = Flow {
            transport: Transport::Udp,
            src: ([192, 0, 2, 1], self.port).into(),
            dst: ([192, 0, 2, 2], 5060).into(),
        };
        self.engine.handle(self.now, Packet::Data { flow, bytes: bytes.as_ref().to_vec() });
        self
    }

    fn receives_request(&mut self, method: &str) -> Message {
        let request = self.request(method);
        self.receives(request.bytes());
        request
    }

    /// Both REGISTERs, with the 401 between them.
    fn register(&mut self, password: &str) {
        self.receives_request("REGISTER");
        let challenge = self.sends(&["401 Unauthorized"]).remove(0);
        self.answer(&challenge, password);
    }

    fn answer(&mut self, challenge: &Message, password: &str) {
        let challenge = Challenge::parse(challenge.header("WWW-Authenticate").unwrap()).unwrap();
        let answer = challenge.answer("UEa1_private@under.test.com", "sip:under.test.com", "c", 1);
        let signed = answer.signed(password.as_bytes(), "REGISTER", b"").to_string();
        let request = self.request("REGISTER").adding("Authorization", signed);
        self.receives(request.bytes());
    }

    fn after_ms(&mut self, ms: u64) -> &mut Self {
        let end = self.now + Duration::from_millis(ms);
        while let Some(due) = self.engine.wake_at().filter(|due| *due <= end) {
            self.engine.tick(due);
        }
        self.now = end;
        self
    }

    fn command(&mut self, command: Command) -> &mut Self {
        self.engine.command(self.now, command).unwrap();
        self
    }

    fn press_send(&mut self) -> &mut Self {
        let step = self.engine.upcoming().remove(0).step;
        self.command(Command::Send { step })
    }

    #[track_caller]
    fn sends(&mut self, labels: &[&str]) -> Vec<Message> {
        let data = |output| {
            if let Output::Send(Packet::Data { bytes, .. }) = output { Some(Message::parse(bytes)) } else { None }
        };
        let sent: Vec<_> = std::iter::from_fn(|| self.engine.poll()).filter_map(data).collect();
        assert_eq!(sent.iter().map(Message::label).collect::<Vec<_>>(), labels);
        sent
    }

    fn verdict(&self) -> Option<Verdict> {
        self.engine.journal().verdict().map(|(verdict, _)| verdict)
    }

    fn failures(&self) -> Vec<String> {
        let failed = self.engine.journal().findings().filter(|finding| finding.outcome == Outcome::Fail);
        failed.map(|finding| format!("{} {}: {}", finding.step, finding.rule, finding.seen)).collect()
    }
}

fn register() -> Scenario {
    Scenario::shipped("register").unwrap()
}

#[test]
fn an_unanswered_notify_is_repeated_at_doubling_intervals_until_it_is_answered() {
    let mut play = Playbook::registered();
    let subscribe = play.request("SUBSCRIBE").adding("Event", "reg");
    let notify = play.receives(subscribe.bytes()).sends(&["200 OK", "NOTIFY"]).remove(1);
    play.after_ms(499).sends(&[]);
    assert_eq!(play.after_ms(1).sends(&["NOTIFY"]), std::slice::from_ref(&notify));
    play.after_ms(1000).sends(&["NOTIFY"]);
    play.receives(Builder::response(&notify, 200, "").build().bytes()).after_ms(60_000).sends(&[]);
}

#[test]
fn while_the_operator_thinks_retransmissions_fold_and_the_countdown_runs() {
    let mut play = Playbook::new(register(), true);
    let request = play.receives_request("REGISTER");
    play.after_ms(500).receives(request.bytes()).after_ms(1000).receives(request.bytes()).sends(&[]);
    assert_eq!(play.engine.journal().rows()[0].repeats.len(), 2);
    assert_eq!(play.engine.status().gives_up_at, Some(Time(32_000_000)));
    let challenge = play.after_ms(100_000).press_send().sends(&["401 Unauthorized"]);
    assert_eq!(play.receives(request.bytes()).sends(&["401 Unauthorized"]), challenge);
    assert_eq!(play.verdict(), None);
}

#[test]
fn wrong_credentials_get_403_and_fail_the_run() {
    let mut play = Playbook::new(register(), false);
    play.register("guess");
    play.sends(&["403 Forbidden"]);
    assert_eq!(play.verdict(), Some(Verdict::Fail));
    assert!(play.failures()[0].starts_with("3 credentials"), "{:?}", play.failures());
}

#[test]
fn the_operator_may_accept_wrong_credentials() {
    let mut play = Playbook::new(register(), true);
    play.receives_request("REGISTER");
    let challenge = play.press_send().sends(&["401 Unauthorized"]).remove(0);
    play.answer(&challenge, "guess");
    play.command(Command::Send { step: "4".into() }).sends(&["200 OK"]);
    assert!(play.engine.upcoming().iter().all(|step| !step.held));
    assert_eq!(play.verdict(), None);
}

#[test]
fn silence_from_the_start_is_inconclusive_and_silence_later_fails_with_advice() {
    assert_eq!(Playbook::new(register(), false).after_ms(60_000).verdict(), Some(Verdict::Inconclusive));
    let mut play = Playbook::new(register(), false);
    play.receives_request("REGISTER");
    assert_eq!(play.after_ms(59_999).verdict(), None);
    assert_eq!(play.after_ms(1).verdict(), Some(Verdict::Fail));
    assert!(
        play.failures()[0].contains("nothing came; the phone did not answer the challenge"),
        "{:?}",
        play.failures()
    );
}

#[test]
fn what_no_step_mentions_is_answered_or_shown_and_fails_nothing() {
    let mut play = Playbook::new(register(), false);
    play.port = 7000;
    play.receives(b"hello").receives(b"\xf8\x00").engine.poll();
    play.port = 5060;
    play.register("secret");
    play.sends(&["200 OK"]);
    for (method, answer) in [
        ("OPTIONS", "200 OK"),
        ("PUBLISH", "200 OK"),
        ("BYE", "481 Call/Transaction Does Not Exist"),
        ("DANCE", "501 Not Implemented"),
    ] {
        play.receives_request(method);
        play.sends(&[answer]);
    }
    let presence = play.request("SUBSCRIBE").adding("Event", "presence");
    play.receives(presence.bytes()).sends(&["489 Bad Event"]);
    assert_eq!(play.after_ms(1999).verdict(), None);
    assert_eq!(play.after_ms(1).verdict(), Some(Verdict::Pass));
    let causes = play.engine.journal().messages().take(2).map(|(_, message)| message.title());
    assert_eq!(causes.collect::<Vec<_>>(), ["5 bytes, not SIP", "SigComp MESSAGE_TOO_SHORT"]);
}

#[test]
fn a_request_goes_to_the_address_that_registered_whatever_its_contact_names() {
    let mut play = Playbook::new(Scenario::free_play(), false);
    let register = play.request("REGISTER").with_header("Contact", "<sip:x@198.51.100.7:9>").with_param(
        "Via",
        "maddr",
        "198.51.100.7",
    );
    play.receives(register.bytes()).command(Command::New { message: "OPTIONS".into() });
    let hosts = play.engine.journal().messages().filter(|(_, message)| message.from == crate::journal::Party::Net);
    assert_eq!(hosts.map(|(_, message)| message.flow.dst.to_string()).collect::<Vec<_>>(), ["192.0.2.1:5060"; 2]);
}

#[test]
fn an_edit_made_ahead_keeps_the_values_that_come_later() {
    let mut play = Playbook::new(register(), true);
    let ahead = notation::to_text(play.engine.preview("2", &Plan::default()).unwrap().editable.bytes());
    let text = ahead.replace(", qop=\"auth\"", "").replace("From", "Warning: 399 lab \"early\"\nFrom");
    play.command(Command::Prepare { step: "2".into(), plan: Plan { text: Some(text), ..Plan::default() } });
    let request = play.receives_request("REGISTER");
    let sent = play.press_send().sends(&["401 Unauthorized"]).remove(0);
    let challenge = Challenge::parse(sent.header("WWW-Authenticate").unwrap()).unwrap();
    assert_eq!((sent.header("Via"), sent.header("Warning")), (request.header("Via"), Some("399 lab \"early\"")));
    assert_eq!(sent.headers().map(|row| row.name).take(3).collect::<Vec<_>>(), ["Via", "Warning", "From"]);
    assert_eq!(
        (challenge.qop, challenge.nonce.len(), challenge.opaque.map(|opaque| opaque.len())),
        (None, 44, Some(16))
    );
}

#[test]
fn content_length_follows_an_edited_body_unless_it_is_pinned() {
    let mut play = Playbook::new(register(), true);
    play.receives_request("REGISTER");
    let text = notation::to_text(play.engine.preview("2", &Plan::default()).unwrap().editable.bytes()) + "abc";
    let length = |pin_length| {
        let plan = Plan { text: Some(text.clone()), pin_length, ..Plan::default() };
        play.engine.preview("2", &plan).unwrap().message.sip.unwrap().content_length()
    };
    assert_eq!([length(false), length(true)], [Some(3), Some(0)]);
}

#[test]
fn a_message_that_comes_before_its_step_waits_for_it() {
    let mut play = Playbook::running(
        "[[step]]\nexpect = 'REGISTER'\n[[step]]\nwait = 1\n[[step]]\nsend = 200\n[[step]]\nexpect = 'MESSAGE'\n[[step]]\nsend = 202",
    );
    play.receives_request("REGISTER");
    play.receives_request("MESSAGE");
    play.sends(&[]);
    play.after_ms(1000).sends(&["200 OK", "202 Accepted"]);
    assert_eq!(play.verdict(), Some(Verdict::Pass));
}

#[test]
fn a_whole_message_is_filled_once_and_a_peers_text_stays_text() {
    let mut play = Playbook::running(
        "[[step]]\nexpect = 'REGISTER'\n[[step]]\nmessage = '''\nSIP/2.0 480 Away\nVia: {{ request.via }}\nSubject: {{ request.header('Subject') }}\n\nhi'''",
    );
    let hostile = r"{{ profile.domain }} {% raw %} \x41\n";
    let request = play.request("REGISTER").adding("Subject", hostile);
    let sent = play.receives(request.bytes()).sends(&["480 Away"]).remove(0);
    assert_eq!((sent.header("Subject"), sent.body(), sent.content_length()), (Some(hostile), &b"hi"[..], Some(2)));
}

#[test]
fn a_scenarios_own_checks_pass_warn_and_fail() {
    let mut play = Playbook::running(
        r#"[[step]]
        expect = "REGISTER"
        assert = [
            { rule = "named", header = "User-Agent", present = true, level = "should" },
            { rule = "home", header = "start-line", matches = "under\\.test" },
            { rule = "own-id", header = "Call-ID", equals = "x@{{ profile.domain }}" },
            { rule = "first", that = "message.cseq == 1" },
        ]"#,
    );
    play.receives_request("REGISTER");
    let outcomes: Vec<_> = play.engine.journal().findings().skip(1).map(|finding| finding.outcome).collect();
    assert_eq!(outcomes, [Outcome::Warn, Outcome::Pass, Outcome::Fail, Outcome::Pass]);
    assert_eq!(play.failures(), ["1 own-id: REGISTER"]);
}

#[test]
fn a_wrong_answer_and_a_missing_one_fail_their_steps_and_the_procedure_goes_on() {
    let ask = "[[step]]\nsend = 'OPTIONS'\n[[step]]\nexpect = 200\ntimeout = 0.4\n";
    let mut play = Playbook::running(&format!("[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 200\n{ask}{ask}{ask}"));
    play.receives_request("REGISTER");
    let first = play.sends(&["200 OK", "OPTIONS"]).remove(1);
    play.receives(Builder::response(&first, 486, "t").build().bytes()).sends(&["OPTIONS"]);
    let probe = play.after_ms(400).sends(&["OPTIONS"]).remove(0);
    let third = play.receives(Builder::response(&probe, 200, "t").build().bytes()).sends(&["OPTIONS"]).remove(0);
    play.receives(Builder::response(&third, 200, "t").build().bytes());
    assert_eq!(play.failures(), ["4 expected-message: 486 Busy Here", "6 expected-message: nothing came"]);
    assert_eq!(play.verdict(), Some(Verdict::Fail));
}

#[test]
fn a_flood_from_others_is_counted_and_the_phone_still_gets_through() {
    let mut play = Playbook::new(register(), false);
    play.port = 7000;
    (0..5000u32).for_each(|n| _ = play.receives(format!("junk {n}")));
    assert!(play.engine.dropped() > 0 && play.engine.journal().entries().len() < 5000);
    play.port = 5060;
    play.register("secret");
    assert_eq!(play.after_ms(2000).verdict(), Some(Verdict::Pass));
}

#[test]
fn a_cancel_takes_the_place_of_the_held_answer_and_our_bye_ends_the_call_that_stands() {
    let mut play = Playbook::registered();
    let standing = play.receives_request("INVITE");
    play.sends(&["100 Trying", "180 Ringing", "200 OK"]);
    let invite = play.command(Command::Pause).request("INVITE").without_header("Call-ID").adding("Call-ID", "second");
    play.receives(invite.bytes()).press_send().press_send().sends(&["100 Trying", "180 Ringing"]);
    play.receives(Builder::cancel(&invite).build().bytes()).press_send().press_send();
    assert_eq!(play.sends(&["200 OK", "487 Request Terminated"])[0].cseq().unwrap().method, "CANCEL");
    let bye = play.command(Command::New { message: "BYE".into() }).press_send().sends(&["BYE"]);
    assert_eq!(bye[0].call_id(), standing.call_id());
}

#[test]
fn other_requests_put_off_neither_a_time_out_nor_the_end_of_a_wait() {
    let mut play = Playbook::running("[[step]]\nexpect = 'REGISTER'\n[[step]]\nwait = 40\n[[step]]\nexpect = 'INVITE'");
    play.receives_request("REGISTER");
    for _ in 0..4 {
        assert_eq!(play.after_ms(24_999).verdict(), None);
        play.receives_request("OPTIONS");
    }
    assert_eq!(play.after_ms(4).verdict(), Some(Verdict::Fail));
}

#[test]
fn neither_a_100_nor_unreadable_sigcomp_counts_as_silence() {
    let verdict = |reply: fn(&Message) -> Vec<u8>| {
        let steps = "[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 200\n[[step]]\nsend = 'OPTIONS'\n[[step]]\nexpect = ['silence', 'nack']";
        let mut play = Playbook::running(steps);
        play.receives_request("REGISTER");
        let options = play.sends(&["200 OK", "OPTIONS"]).remove(1);
        play.after_ms(10).receives(reply(&options)).after_ms(5000).verdict()
    };
    assert_eq!(verdict(|_| b"\r\n\r\n".to_vec()), Some(Verdict::Pass));
    assert_eq!(verdict(|options| Builder::response(options, 100, "").build().bytes().to_vec()), Some(Verdict::Fail));
    assert_eq!(verdict(|_| b"\xf9absent".to_vec()), Some(Verdict::Inconclusive));
}

#[test]
fn a_response_whose_connection_has_closed_goes_on_a_new_one_to_the_port_of_the_via() {
    let mut play = Playbook::new(register(), true);
    let (src, dst) = (([192, 0, 2, 1], 40000).into(), ([192, 0, 2, 2], 5060).into());
    let flow = Flow { transport: Transport::Tcp, src, dst };
    let request = play.request("REGISTER").with_header("Via", "SIP/2.0/TCP 192.0.2.1:5070;branch=z9hG4bK1;rport");
    play.engine.handle(play.now, Packet::Data { flow, bytes: request.bytes().to_vec() });
    let port = |play: &Playbook| play.engine.preview("2", &Plan::default()).unwrap().message.flow.dst.port();
    assert_eq!(port(&play), 40000);
    play.engine.handle(play.now, Packet::Closed { flow });
    assert_eq!(port(&play), 5070);
    let sent = play.press_send().engine.poll();
    assert!(matches!(sent, Some(Output::Send(Packet::Data { flow, .. })) if flow.dst.port() == 5070), "{sent:?}");
}

#[test]
fn crafted_bytes_that_are_plain_sip_may_be_answered_and_assembly_keeps_its_labels() {
    let copier = crate::fault::starting_point();
    for craft in ["raw = '{{ message.hex }}'".to_owned(), format!("bytecode = '''\n{copier}'''")] {
        let steps = "[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 200\n[[step]]\nsend = 'OPTIONS'";
        let mut play = Playbook::running(&format!("{steps}\n{craft}\n[[step]]\nexpect = 200"));
        play.receives_request("REGISTER");
        let sent = play.engine.journal().messages().next_back().unwrap().1.clone();
        assert!(sent.about.crafted && sent.about.labels.contains_key("copied") == sent.sigcomp.is_some());
        play.receives(Builder::response(&sent.sip.unwrap(), 200, "t").build().bytes());
        assert_eq!(play.verdict(), Some(Verdict::Pass), "{:?}", play.failures());
    }
}

#[test]
fn in_a_flood_the_journals_scenario_is_written_in_batches_and_catches_up() {
    let mut play = Playbook::new(Scenario::free_play(), true);
    (0..300).for_each(|_| _ = play.receives_request("REGISTER"));
    assert_ne!(play.engine.journal().recording().text(), Some(&*play.engine.record()));
    let due = play.engine.wake_at().unwrap();
    play.engine.tick(due);
    assert!(due.seconds() <= 0.2 && play.engine.journal().recording().text() == Some(&*play.engine.record()));
}

#[test]
fn a_body_gets_its_sdp_however_the_template_names_it() {
    for body in ["{{sdp}}", "{{ sdp }}", "{{- sdp | trim }}"] {
        let mut play = Playbook::running(&format!(
            "[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 200\n[[step]]\nsend = 'INVITE'\n[[step]]\nsend = 'PRACK'\nbody = '{body}'"
        ));
        play.receives_request("REGISTER");
        assert!(play.sends(&["200 OK", "INVITE", "PRACK"])[2].body().starts_with(b"v=0"), "{body}");
    }
}

#[test]
fn the_word_challenge_in_a_header_draws_none() {
    let steps = "[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 200\nheaders.Subject = 'no challenge'";
    let scenario = Scenario::parse(Source::new("test.toml", format!("format = 1\n{steps}")), None).unwrap();
    let engine = Engine::new(Setup::outside(scenario, Profile::with(&["auth=aka"]))).unwrap();
    let (sqn, mut play) = (engine.next_sqn(), Playbook { engine, now: Time::ZERO, port: 5060, cseq: 0 });
    play.receives_request("REGISTER");
    play.sends(&["200 OK"]);
    assert_eq!(play.engine.next_sqn(), sqn);
}

#[test]
fn another_peer_is_journalled_as_another_and_no_rule_looks_at_it() {
    let mut play = Playbook::registered();
    play.port = 7000;
    let options = play.request("OPTIONS").with_header("From", "<sip:x@elsewhere.example>;tag=9");
    play.receives(options.bytes()).sends(&["200 OK"]);
    let parties: Vec<_> = play.engine.journal().messages().map(|(_, it)| (it.from, it.peer())).collect();
    assert_eq!(
        parties[2..],
        [(Party::Ue, Party::Ue), (Party::Net, Party::Ue), (Party::Other, Party::Other), (Party::Net, Party::Other)]
    );
}

#[test]
fn a_second_fork_that_answers_is_acknowledged_and_hung_up_on() {
    let mut play = Playbook::registered();
    let invite = play.command(Command::New { message: "INVITE".into() }).sends(&["INVITE"]).remove(0);
    let answer = |tag| Builder::response(&invite, 200, tag).header("Contact", format!("<sip:{tag}@192.0.2.1>")).build();
    assert_eq!(play.receives(answer("a").bytes()).sends(&["ACK"])[0].to_tag(), Some("a"));
    let second = play.receives(answer("b").bytes()).sends(&["ACK", "BYE"]);
    assert!(second.iter().all(|it| it.to_tag() == Some("b") && it.start_line().contains("sip:b@")), "{second:?}");
    assert_eq!(play.receives(answer("a").bytes()).sends(&["ACK"])[0].to_tag(), Some("a"));
    assert_eq!(play.command(Command::New { message: "BYE".into() }).sends(&["BYE"])[0].to_tag(), Some("a"));
    let dialogs: Vec<_> = play.engine.journal().messages().filter_map(|(_, it)| Some(it.about.dialog?.0)).collect();
    assert_eq!(dialogs, [1, 1, 1, 2, 2, 2, 1, 1, 1]);
}

#[test]
fn an_update_that_is_written_out_goes_into_the_call() {
    let mut play = Playbook::running(
        "[[step]]\nexpect = 'REGISTER'\n[[step]]\nsend = 200\n[[step]]\nexpect = 'INVITE'\n[[step]]\nsend = 200\n\
         [[step]]\nexpect = 'SUBSCRIBE'\n[[step]]\nsend = 200\n\
         [[step]]\nmessage = \"UPDATE {{ dialog.target }} SIP/2.0\\nCall-ID: {{ dialog.call_id }}\"",
    );
    play.receives_request("REGISTER");
    let invite = play.receives_request("INVITE");
    let subscribe = play.request("SUBSCRIBE").adding("Event", "reg");
    let sent = play.receives(subscribe.bytes()).sends(&["200 OK", "200 OK", "200 OK", "UPDATE"]);
    assert_eq!(sent[3].call_id(), invite.call_id());
}
