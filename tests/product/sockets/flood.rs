//! A flood crowds out only itself. `benches/flood.rs` measures a longer one.

use std::time::Duration;

use super::flooder::Flood;
use super::network::Network;
use super::peer::PATIENCE;
use crate::common::run;
use crate::pty::Pty;

/// Well within the 256 files that a process may open on macOS.
const CONNECTIONS: usize = 100;

#[test]
fn the_phone_finishes_its_procedure_and_the_drops_are_counted() {
    let network = Network::start("ue-rg-b-1-dip");
    let flood = Flood::start(network.address, CONNECTIONS, PATIENCE);
    std::thread::sleep(Duration::from_millis(500));
    let phone = run(&["ue", "ue-rg-b-1-dip", "--pcscf", &network.address.to_string()]);
    flood.stop();
    let judged = network.end();
    assert_eq!(phone.code, 0, "{phone:?}");
    assert_eq!((judged.ended.code, judged.breaches()), (0, vec![]), "{}", judged.ended.stderr);
    assert!(judged.ended.stderr.contains("dropped at the limits"), "{}", judged.ended.stderr);
}

#[test]
fn the_keys_answer_and_the_screen_counts_the_drops() {
    let mut pty = Pty::sized(&["register", "--listen", "127.0.0.1:0"], (160, 48));
    let address = pty.listening_on();
    let flood = Flood::start(address, CONNECTIONS, PATIENCE);
    pty.wait_for(" dropped").press("?").wait_for("Help");
    flood.stop();
}
