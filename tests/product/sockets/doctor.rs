//! `sigladder doctor`.

use std::net::TcpListener;

use crate::common::run;

#[test]
fn a_soft_client_s_profile_needs_only_a_free_port() {
    let ended = run(&["doctor", "--listen", "127.0.0.1:0", "--set", "ipsec=off"]);
    assert_eq!(ended.code, 0, "{ended:?}");
    assert!(ended.stdout.starts_with("ok    profile    UEa1_private@under.test.com, Milenage"), "{}", ended.stdout);
    assert!(ended.stdout.contains("note  terminal   none here"), "{}", ended.stdout);
}

#[test]
fn every_trouble_is_listed_and_not_only_the_first() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let ended = run(&["doctor", "--listen", &taken.local_addr().unwrap().to_string(), "--set", "ipsek=off"]);
    assert_eq!(ended.code, 1, "{ended:?}");
    for text in ["FAIL  profile", "did you mean `ipsec`?", "FAIL  ports", "another program is using port"] {
        assert!(ended.stdout.contains(text), "{}", ended.stdout);
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs root, iproute2 and setpriv"]
fn a_missing_capability_is_named_with_its_remedies() {
    let host = super::hosts::Host::new();
    assert!(host.run("sigladder doctor").contains("ok    ESP"));
    let mut command = host.command("setpriv --bounding-set -net_raw --inh-caps -all sigladder doctor");
    let ended = crate::common::finish(&mut command, b"");
    assert_eq!(ended.code, 1, "{ended:?}");
    for text in ["FAIL  ESP", "CAP_NET_RAW", "setcap cap_net_raw+ep", "ipsec=ports"] {
        assert!(ended.stdout.contains(text), "{}", ended.stdout);
    }
}
