//! The operator's daily jobs: refusals, changes to a call, and recordings of them that replay.

use super::*;
use crate::base::rng::Rng;
use crate::journal::Outcome;
use crate::net::rehearsal::sequence;

impl Session {
    fn run_on(&mut self) -> &mut Self {
        while self.held().is_some() {
            self.press(1);
        }
        self
    }

    fn start_request(&mut self, message: &str) -> &mut Self {
        self.obey(Command::New { message: message.into() })
    }

    fn on_phone(&mut self, action: UeAction) -> &mut Self {
        self.obey(Command::Ue { action })
    }

    fn answer_with(&mut self, message: &str) -> &mut Self {
        self.obey(Command::AnswerWith { step: self.held().unwrap().0, message: message.into() })
    }

    fn last_of_ue(&self) -> &Message {
        let mut sent = self.journal().messages().rev().filter(|(_, each)| each.from == Party::Ue);
        sent.find_map(|(_, each)| each.sip.as_ref()).unwrap()
    }
}

fn registered() -> Session {
    let mut session = by_hand("", &["auth=digest", "ue.compress=false"]);
    session.run_on();
    session
}

fn in_call() -> Session {
    let mut session = registered();
    session.on_phone(UeAction::Call).run_on();
    session
}

#[test]
fn each_answer_that_is_offered_can_be_sent_and_is_valid_sip() {
    let calling = || {
        let mut session = registered();
        session.on_phone(UeAction::Call);
        session
    };
    let registering = || by_hand("", &["auth=digest", "ue.compress=false"]);
    for (start, expected) in
        [(&registering as &dyn Fn() -> Session, "423 503-retry 200-short"), (&calling, "486 488-codec 504-restoration")]
    {
        let step = start().held().unwrap().0;
        let offered = start().engine().answers_for(&step).unwrap();
        let names: Vec<_> = offered.iter().take_while(|it| it.is_usual).map(|it| it.name.as_str()).collect();
        assert!(expected.split(' ').all(|name| names.contains(&name)) && offered.len() > 600, "{names:?}");
        for name in names {
            let sent = start().answer_with(name).press(1).ours().pop().unwrap();
            assert!(sent.diagnostics().is_empty() && !sent.bytes().windows(2).any(|it| it == b"{{"), "{name}");
        }
    }
}

#[test]
fn the_phone_obeys_a_423_a_503_a_504_and_a_short_expiry() {
    let mut session = by_hand("", &["auth=digest", "ue.compress=false"]);
    session.answer_with("423").press(1);
    assert_eq!(session.last_of_ue().expires_of(&session.last_of_ue().contact().unwrap()), Some(800_000));
    session.answer_with("503-retry").press(1).obey(Command::Wait { seconds: 29 });
    assert!(session.held().is_none());
    session.obey(Command::Wait { seconds: 2 }).press(1).answer_with("200-short").run_on();
    session.obey(Command::Wait { seconds: 31 });
    assert!(session.last_of_ue().is("REGISTER"));
    session.run_on().on_phone(UeAction::Call).answer_with("504-restoration").press(1);
    assert!(session.last_of_ue().is("REGISTER"));
    let (text, _) = session.run_on().replayed();
    assert!(text.contains(r#"send = "504-restoration""#) && !text.contains("headers"), "{text}");
}

#[test]
fn a_refusal_in_place_of_a_step_is_not_held_against_the_phone() {
    let mut session = by_hand("ue-rg-b-1-dip", &[]);
    session.answer_with("403").press(1).obey(Command::RunTo { step: None });
    assert_eq!(session.journal().verdict().unwrap().0, Verdict::Inconclusive);
}

#[test]
fn the_operator_picks_one_of_two_calls_and_the_recording_names_it() {
    let mut session = in_call();
    session.start_request("INVITE").run_on().on_phone(UeAction::Answer).run_on();
    let calls = session.engine().dialogs_for("hold");
    assert!(calls.len() == 2 && calls[1].1.contains("from the phone"), "{calls:?}");
    session.obey(Command::NewIn { message: "hold".into(), dialog: calls[1].0 }).run_on();
    assert!(session.engine().dialogs_for("resume")[0].1.contains("held"));
    session.obey(Command::NewIn { message: "BYE".into(), dialog: calls[0].0 }).run_on();
    let calls_of = |session: &Session| session.journal().messages().map(|(_, it)| it.about.dialog).collect::<Vec<_>>();
    let (text, replay) = session.replayed();
    assert_eq!(calls_of(&replay), calls_of(&session), "{text}");
}

#[test]
fn an_invite_with_reply_to_stays_in_that_call() {
    let text = r#"format = 1
        step = [{ include = "register" }, { ue = "call" }, { id = "a", expect = "INVITE" }, { send = 200 }, { expect = "ACK" },
          { send = "INVITE", reply_to = "a" }, { expect = 200, check = "call-response" }, { send = "ACK" }]"#;
    let session = start(Scenario::parse(Source::new("t.toml", text), None).unwrap(), false, 1, &["auth=digest"]);
    assert_eq!(session.journal().verdict().unwrap().0, Verdict::Pass);
    assert!(session.ours().iter().rfind(|sip| sip.is("INVITE")).unwrap().to_tag().is_some());
}

#[test]
fn a_reinvite_that_is_typed_by_hand_replays_in_its_call() {
    let mut session = in_call();
    let ok = session.ours().pop().unwrap();
    session.start_request("INVITE").plan(|plan, text| {
        let typed = Message::parse(notation::to_bytes(&text).unwrap())
            .with_header("From", ok.header("To").unwrap())
            .with_header("To", ok.header("From").unwrap())
            .with_header("Call-ID", ok.call_id().unwrap());
        plan.text = Some(notation::to_text(typed.bytes()));
    });
    assert_eq!(session.run_on().titles().last().unwrap(), "ACK");
    assert_eq!(session.rehearsed().1, None, "{}", session.replayed().0);
}

#[test]
fn saving_warns_of_a_literal_that_no_other_session_has() {
    let mut session = in_call();
    let call_id = session.ours().pop().unwrap().call_id().unwrap().to_owned();
    session.start_request("BYE").run_on().on_phone(UeAction::Reregister).run_on();
    session.start_request("MESSAGE").edit("Content-Type", &format!("In-Reply-To: {call_id}\nContent-Type")).run_on();
    let warning = session.rehearsed().1.unwrap();
    assert!(warning.contains(&format!("the Call-ID {}", &call_id[..8])), "{warning}");
}

#[test]
fn a_call_in_free_play_is_checked() {
    assert!(in_call().journal().tally().pass > registered().journal().tally().pass + 10);
    let defect = crate::ue::defects::find("ignores-hold").ok();
    let options = Options { scenario: Arc::new(Scenario::free_play()), attended: true, defect, ..Options::default() };
    let mut session = Session::start(options).unwrap();
    session.run_on().on_phone(UeAction::Call).run_on().start_request("hold").run_on();
    let failed = session.journal().findings().filter(|it| it.outcome >= Outcome::Warn).map(|it| it.rule.as_str());
    assert_eq!(failed.collect::<Vec<_>>(), ["call-answer-direction"]);
}

/// `SIGLADDER_SEEDS` tries more.
#[test]
fn random_commands_are_saved_and_replay_to_the_same_messages() {
    let requests: Vec<_> = crate::engine::requests().map(|it| it.name).collect();
    let mut wrong = Vec::new();
    for seed in 0..std::env::var("SIGLADDER_SEEDS").map_or(16, |seeds| seeds.parse().unwrap()) {
        let (mut rng, mut session) = (Rng::new(seed, 0), in_call());
        let mut pick = |count: usize| rng.below(count as u64) as usize;
        for _ in 0..12 {
            let message = requests[pick(requests.len())].clone();
            let dialogs = session.engine().dialogs_for(&message);
            _ = session.command(match pick(8) {
                0..3 => Command::Ue { action: UeAction::ALL[pick(UeAction::ALL.len())] },
                3 => Command::Wait { seconds: [1, 4, 50][pick(3)] },
                _ if dialogs.len() > 1 => Command::NewIn { message, dialog: dialogs[pick(dialogs.len())].0 },
                _ => Command::New { message },
            });
            while let Some((step, _)) = session.held() {
                let answers = session.engine().answers_for(&step).unwrap_or_default();
                let usual = answers.iter().take_while(|it| it.is_usual).count();
                if usual > 0 && pick(6) == 0 {
                    session.answer_with(&answers[pick(usual)].name);
                }
                session.press(1);
            }
        }
        let text = session.engine().record();
        let replay =
            start(Scenario::parse(Source::new("saved.toml", &text), None).unwrap(), false, seed + 2, ELSEWHERE);
        let [was, is] = [&session, &replay].map(|it| sequence(it.journal()).collect::<Vec<_>>());
        if let Some(at) = (0..was.len()).find(|&at| was.get(at) != is.get(at)) {
            let [was, is] = [&was, &is].map(|all| all.iter().skip(at.saturating_sub(4)).take(8).collect::<Vec<_>>());
            wrong
                .push(format!("seed {seed}, message {at}:\n{was:?}\n{is:?}\n{:?}\n{text}", replay.journal().verdict()));
        }
        let breach = session.journal().findings().find(|it| it.outcome >= Outcome::Warn);
        wrong.extend(breach.map(|it| format!("seed {seed}: {}: {}", it.rule, it.detail)));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
