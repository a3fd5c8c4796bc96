//! A call between two new endpoints, for the tests and benchmarks.

use super::{Config, Endpoint, Options, Received};
use crate::sigcomp::{Carrier, Params};

/// Each message has with it whether the phone sends it, and so has its SigComp.
pub fn compressed(call: &[(bool, Vec<u8>)]) -> Vec<(bool, Vec<u8>)> {
    let mut ends = [(); 2].map(|()| Endpoint::new(Config::new("", "", Params::default())));
    let send = |(from_ue, sip): &(bool, Vec<u8>)| {
        let [ue, net] = &mut ends;
        let (sender, receiver) = if *from_ue { (ue, net) } else { (net, ue) };
        let bytes = sender.prepare("", sip, Carrier::Datagram, Options::default()).expect("it fits").bytes;
        sender.commit("", &bytes, Carrier::Datagram, 0);
        if let Received::Message(run) = receiver.receive(&bytes, Carrier::Datagram) {
            receiver.grant(&run, "");
        }
        (*from_ue, bytes)
    };
    call.iter().map(send).collect()
}
