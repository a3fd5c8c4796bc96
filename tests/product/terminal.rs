//! The screen, driven in a pseudo-terminal.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::UdpSocket;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::common::{report, run};
use crate::pty::{DOWN, END, ENTER, ESC, Pty};

const DIGEST: &str = "ue-rg-b-1-dip";

/// A phone of the test's own, on loopback, which has sent a REGISTER to the screen.
struct Phone {
    socket: UdpSocket,
    register: String,
}

impl Phone {
    fn registering_at(pty: &mut Pty) -> Self {
        let address = pty.listening_on();
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let (own, user) = (socket.local_addr().unwrap(), "<sip:UEa1_public_1@under.test.com>");
        let register = format!(
            "REGISTER sip:under.test.com SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK1\r\nMax-Forwards: 70\r\n\
             From: {user};tag=1\r\nTo: {user}\r\nCall-ID: one\r\nCSeq: 1 REGISTER\r\nContact: <sip:{own}>\r\n\
             Content-Length: 0\r\n\r\n"
        );
        socket.send(register.as_bytes()).unwrap();
        Self { socket, register }
    }

    fn received(&self) -> String {
        let mut buffer = [0; 4096];
        let length = self.socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    }
}

fn top_line(pty: &Pty) -> String {
    pty.text().lines().next().unwrap_or_default().to_owned()
}

#[test]
fn the_phone_receives_an_edit_that_its_own_messages_did_not_disturb() {
    let mut pty = Pty::sized(&[DIGEST, "--listen", "127.0.0.1:0"], (160, 48));
    let phone = Phone::registering_at(&mut pty);
    pty.wait_for("your turn")
        .press("e")
        .wait_for("Edit step 2")
        .press(END)
        .press(ENTER)
        .press("X-Edited: by")
        .wait_for(": by");
    phone.socket.send(phone.register.as_bytes()).unwrap();
    phone.socket.send(b"\x1b[2Jneither SIP nor SigComp").unwrap();
    pty.wait_for("REGISTER ×2").wait_for("bytes, not SIP").wait_for("UE gives up in 30 s");
    pty.press(" hand").press(ESC).wait_for("space send").press(" ");
    let answer = phone.received();
    assert!(answer.starts_with("SIP/2.0 401 Unauthorized\r\nX-Edited: by hand\r\n"), "{answer}");
    assert_eq!(pty.wait_for("waiting for the UE").press("q").ended(), 0);
}

#[test]
fn the_journal_of_a_session_that_never_ended_is_saved_as_the_session_was() {
    let mut pty = Pty::start(&[DIGEST, "--listen", "127.0.0.1:0", "--fault", "7=segfault"]);
    let phone = Phone::registering_at(&mut pty);
    pty.wait_for("your turn").press("e").press(END).press(ENTER).press("X-Kept: 1\x13");
    assert!(phone.received().contains("X-Kept: 1"));
    let journal = fs::read_dir(pty.home().join("sigladder/journals")).unwrap().next().unwrap().unwrap().path();
    let mut opened = Pty::start(&["open", journal.to_str().unwrap()]);
    opened.wait_for("401 Unauthorized").wait_until("the end", |pty| !top_line(pty).contains("reading"));
    let [live, recovered] = [&mut pty, &mut opened].map(|pty| {
        pty.press("s").press(ENTER).wait_for("Wrote ue-rg-b-1-dip-recorded.toml.");
        fs::read_to_string(pty.home().join("ue-rg-b-1-dip-recorded.toml")).unwrap()
    });
    assert!(["X-Kept", "segfault", "check = "].iter().all(|part| recovered.contains(part)), "{recovered}");
    assert_eq!(recovered, live);
}

#[test]
fn the_first_answer_is_edited_before_the_phone_has_spoken() {
    let mut pty = Pty::start(&[DIGEST, "--listen", "127.0.0.1:0"]);
    pty.wait_for("e edit ahead").press("e").press(END).press(ENTER).press("X-Ahead: 1\x13").wait_for("kept for step 2");
    let phone = Phone::registering_at(pty.press("r"));
    let answer = phone.received();
    assert!(answer.contains("X-Ahead: 1\r\n") && answer.contains("Call-ID: one\r\n"), "{answer}");
}

#[test]
fn a_bad_state_creation_is_predicted_and_draws_a_nack() {
    let mut pty = Pty::start(&["ue-sc-b-1-aka"]);
    pty.wait_for("401 Unauthorized").press("f").wait_for("Workbench").press("state-create-bad-priority");
    pty.wait_for("STATE-CREATE: INVALID_STATE_PRIORITY").press(ENTER).wait_for("space send");
    pty.wait_for("STATE-CREATE: INVALID_STATE_PRIORITY").press(" ").wait_for("─ NACK INVALID_STATE_PRIORITY");
    assert_eq!(pty.press("q").ended(), 0);
}

#[test]
fn the_picker_starts_a_procedure_and_next_time_offers_its_journal() {
    let home = tempfile::tempdir().unwrap();
    let mut pty = Pty::start_in(home.path(), &[], &[], (80, 24));
    assert!(!pty.wait_for("free-play").wait_for("q quit").text().contains("last journal"));
    pty.press(DOWN)
        .press(ENTER)
        .wait_for("step 2 of 8")
        .press("    ")
        .wait_until("a verdict", |pty| top_line(pty).contains("PASS"));
    assert_eq!(pty.press("q").ended(), 0);
    assert!(pty.text().contains("The journal is"));

    let mut pty = Pty::start_in(home.path(), &[], &[], (80, 24));
    pty.wait_for("last journal").press(&DOWN.repeat(4)).press(ENTER).wait_for("NOTIFY").wait_for("PASS");
    assert_eq!(pty.press("q").ended(), 0);
}

#[test]
fn what_was_done_by_hand_is_saved_and_replays() {
    let mut pty = Pty::start(&[DIGEST]);
    pty.wait_for("your turn").press("e").press(END).press(ENTER).press("X-Kept: 1\x13").wait_for("step 4 of 8");
    pty.press("r").wait_for("PASS").press("s").press(ENTER).wait_for("Wrote ue-rg-b-1-dip-recorded.toml.");
    let (ended, report) = report(&[pty.home().join("ue-rg-b-1-dip-recorded.toml").to_str().unwrap()]);
    assert_eq!(ended.code, 0, "{ended:?}");
    assert!(report["messages"][1]["sip"].as_str().unwrap().contains("X-Kept: 1\r\n"));
    assert_eq!(pty.press("?").wait_for("esc close").press("q").ended(), 0);
}

#[test]
fn a_failed_procedure_gives_its_exit_code() {
    let mut pty = Pty::start(&["34229-13.4", "--ue-defect", "accepts-bad-state"]);
    pty.wait_for("your turn").press("r").wait_until("a verdict", |pty| top_line(pty).contains("FAIL"));
    assert_eq!(pty.press("q").ended(), 1);
}

#[test]
fn it_follows_a_resize_and_helps_from_the_active_keymap() {
    let mut pty = Pty::start(&[DIGEST, "--keymap", "vim", "--ascii"]);
    pty.wait_for("i edit").resize((160, 48)).wait_for("+ Ladder").resize((20, 5)).wait_for("This needs");
    pty.resize((80, 24))
        .wait_for("space send")
        .press("?")
        .wait_for("Send the message that is held")
        .wait_for("esc close");
    assert!(pty.written.is_ascii());
    assert_eq!(pty.press(ESC).wait_for("space send").press("\x03").ended(), 0);
}

#[test]
fn with_no_color_no_colour_is_written() {
    let home = tempfile::tempdir().unwrap();
    let mut pty = Pty::start_in(home.path(), &[DIGEST], &[("NO_COLOR", "1")], (80, 24));
    let screen = pty.wait_for("q quit").screen();
    let mut cells = (0..24).flat_map(|row| (0..80).filter_map(move |column| screen.cell(row, column)));
    assert!(cells.all(|cell| [cell.fgcolor(), cell.bgcolor()] == [vt100::Color::Default; 2]));
}

#[test]
fn with_no_display_a_copy_goes_through_the_terminal() {
    let home = tempfile::tempdir().unwrap();
    let mut pty = Pty::start_in(home.path(), &[DIGEST], &[("SSH_TTY", "/dev/pts/0")], (80, 24));
    pty.wait_for("your turn").press("y").wait_for("OSC 52");
    // "SIP/2.0 401 " in base64.
    assert!(String::from_utf8_lossy(&pty.written).contains("\x1b]52;c;U0lQLzIuMCA0MDEg"));
}

/// An X server of the test's own, which ends with it.
struct Xvfb(Child);

impl Drop for Xvfb {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs Xvfb and xclip"]
fn with_a_display_another_program_gets_what_is_copied_and_gives_what_is_pasted() {
    let mut command = Command::new("Xvfb");
    let mut server =
        Xvfb(command.args(["-displayfd", "1", "-nolisten", "tcp"]).stdout(Stdio::piped()).spawn().unwrap());
    let display = format!(":{}", BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap());
    let xclip = |args: &[&str]| {
        let mut command = Command::new("xclip");
        command.args(["-display", &display, "-selection", "clipboard"]).args(args);
        command
    };
    let home = tempfile::tempdir().unwrap();
    let mut pty = Pty::start_in(home.path(), &[DIGEST], &[("DISPLAY", &display)], (80, 24));
    pty.wait_for("your turn").press("y").wait_for("to the clipboard");
    let copied = || xclip(&["-o"]).output().unwrap().stdout;
    assert!(copied().starts_with(b"SIP/2.0 401 Unauthorized\nVia: "));

    // xclip stays behind to hold the text, and goes with the server.
    let (path, text) = (home.path().join("away.sip"), "SIP/2.0 480 quite away\nSubject: from xclip\n");
    fs::write(&path, text).unwrap();
    assert!(xclip(&[]).arg(path).stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().success());
    assert!((0..1000).any(|_| copied() == text.as_bytes()));
    pty.press("\x16").wait_for("Edit step 2").wait_for("Subject: from xclip");
}

#[test]
fn a_paste_in_brackets_is_text_and_never_keys() {
    let mut pty = Pty::start(&[DIGEST]);
    pty.wait_for("your turn")
        .paste("SIP/2.0 480 quite away\nSubject: q\n")
        .wait_for("Edit step 2")
        .wait_for("Subject: q");
    assert_eq!(pty.press(ESC).wait_for("space send").press("q").wait_for("Quit and drop it?").press("y").ended(), 0);
}

#[test]
fn a_capture_opens_and_gives_a_report() {
    let home = tempfile::tempdir().unwrap();
    let capture = home.path().join("in.pcapng");
    assert_eq!(run(&["run", "register", "--set", "auth=digest", "--pcap", capture.to_str().unwrap()]).code, 0);
    let mut pty = Pty::start_in(home.path(), &["open", "in.pcapng"], &[], (80, 24));
    pty.wait_for("NOTIFY").wait_until("the end", |pty| !top_line(pty).contains("reading"));
    pty.press("3").wait_for("cycles").press("x").press(ENTER).wait_for("Wrote in.html.");
    assert!(fs::read_to_string(home.path().join("in.html")).unwrap().contains("401 Unauthorized"));
    assert_eq!(pty.press("q").ended(), 0);
}

#[test]
fn without_a_terminal_one_sentence_names_the_other_command() {
    for (args, instead) in
        [(&[][..], "sigladder run"), (&[DIGEST], "sigladder run"), (&["open", "x"], "sigladder decode")]
    {
        let ended = run(args);
        assert_eq!((ended.code, ended.stderr.lines().count(), &*ended.stdout), (2, 1, ""), "{ended:?}");
        assert!(ended.stderr.contains("needs a terminal") && ended.stderr.contains(instead), "{ended:?}");
    }
}

#[test]
fn a_port_in_use_is_said_before_the_screen_is_taken() {
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut pty = Pty::start(&[DIGEST, "--listen", &taken.local_addr().unwrap().to_string()]);
    assert_eq!(pty.ended(), 2);
    assert!(pty.text().contains("another program is using"), "{}", pty.text());
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io::Write;
    use std::thread;

    use nix::sys::signal::{Signal, kill};
    use nix::unistd::Pid;

    use super::*;

    fn signal(pty: &Pty, signal: Signal) {
        kill(Pid::from_raw(pty.id() as i32), signal).unwrap();
    }

    fn status(pty: &Pty, key: &str) -> String {
        let status = fs::read_to_string(format!("/proc/{}/status", pty.id())).unwrap();
        status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim().to_owned()
    }

    fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
        let pause = || thread::sleep(Duration::from_millis(50));
        assert!((0..200).inspect(|_| pause()).any(|_| holds()), "never {what}");
    }

    #[test]
    fn a_signal_gives_the_terminal_back() {
        for ending in [Signal::SIGTERM, Signal::SIGHUP, Signal::SIGINT] {
            let mut pty = Pty::start(&[DIGEST]);
            signal(pty.wait_for("q quit"), ending);
            pty.ended();
        }
    }

    #[test]
    fn it_is_suspended_and_resumed() {
        let mut pty = Pty::start(&[DIGEST]);
        pty.wait_for("q quit").press("\x1a").wait_until("the shell's screen", |pty| !pty.screen().alternate_screen());
        eventually("stopped", || status(&pty, "State:").starts_with('T'));
        signal(&pty, Signal::SIGCONT);
        assert_eq!(pty.wait_for("q quit").press(" ").wait_for("step 4 of 8").press("q").ended(), 0);
    }

    #[test]
    fn an_idle_screen_is_never_woken() {
        let mut pty = Pty::start(&[DIGEST]);
        pty.wait_for("q quit");
        eventually("asleep for a whole second", || {
            let counts =
                || ["State:", "voluntary_ctxt_switches:", "nonvoluntary_ctxt_switches:"].map(|key| status(&pty, key));
            let before = counts();
            thread::sleep(Duration::from_millis(1100));
            before[0].starts_with('S') && counts() == before
        });
    }

    #[test]
    fn the_users_own_editor_changes_the_message() {
        let home = tempfile::tempdir().unwrap();
        let mut pty =
            Pty::start_in(home.path(), &[DIGEST], &[("EDITOR", "sed -i s/Unauthorized/Elsewhere/")], (80, 24));
        pty.wait_for("your turn")
            .press("e\x0f")
            .wait_for("SIP/2.0 401 Elsewhere")
            .press("\x13")
            .wait_for("◀─ 401 Elsewhere");
    }

    #[test]
    fn the_first_screen_does_not_wait_for_the_end_of_the_file() {
        let home = tempfile::tempdir().unwrap();
        let [whole, pipe] = ["whole.pcap", "pipe"].map(|name| home.path().join(name));
        assert_eq!(run(&["run", DIGEST, "--pcap", whole.to_str().unwrap()]).code, 0);
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        let mut pty = Pty::start_in(home.path(), &["open", "pipe"], &[], (80, 24));
        let (bytes, mut writer) = (fs::read(whole).unwrap(), fs::File::options().write(true).open(pipe).unwrap());
        let (start, rest) = bytes.split_at(bytes.len() / 3);
        writer.write_all(start).unwrap();
        assert!(!pty.wait_for("401 Unauthorized").wait_for("reading").text().contains("── SUBSCRIBE"));
        writer.write_all(rest).unwrap();
        pty.wait_for("8 rows");
        assert_eq!(pty.press("q").ended(), 0);
    }
}
