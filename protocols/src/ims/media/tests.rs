//! The echo, driven by SIP and RTP as a UE would write them.

use std::time::Duration;

use super::*;
use crate::sip::Builder;

const UE: &str = "192.0.2.1";
const NET: &str = "192.0.2.2";

fn flow(from: &str, src: u16, dst: u16) -> Flow {
    let at = |host: &str, port| SocketAddr::new(host.parse().unwrap(), port);
    Flow { transport: Transport::Udp, src: at(from, src), dst: at(NET, dst) }
}

fn sdp(address: &str, port: u16, lines: &str) -> String {
    let audio = format!("m=audio {port} RTP/AVP 0 101\r\na=rtpmap:101 telephone-event/8000\r\n{lines}");
    format!("v=0\r\no=- 1 1 IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\n{audio}")
}

struct Bench(Media, Time);

impl Bench {
    fn calling(offer: &str) -> Self {
        let mut bench = Self(Media::new(7000, Rng::new(1, 0)), Time::ZERO);
        bench.exchange("INVITE", offer, 200, &sdp(NET, 7000, ""));
        bench
    }

    fn ask(&mut self, method: &str, offer: &str) -> Message {
        let request = Builder::request(method, "sip:a@b").header("Call-ID", "c").header("CSeq", format!("1 {method}"));
        let request = request.body("application/sdp", offer).build();
        self.0.observe(self.1, Writer::Ue, flow(UE, 5060, 5060), &request);
        request
    }

    fn exchange(&mut self, method: &str, offer: &str, status: u16, answer: &str) {
        let request = self.ask(method, offer);
        let response = Builder::response(&request, status, "t").body("application/sdp", answer).build();
        self.0.observe(self.1, Writer::Net, flow(UE, 5060, 5060).reversed(), &response);
    }

    /// Sends packets 20 ms apart, and gives where each that came back went.
    fn speak(&mut self, from: Flow, kind: u8, numbers: impl IntoIterator<Item = u16>, payload: &[u8]) -> Vec<String> {
        for number in numbers {
            self.1 = self.1 + Duration::from_millis(20);
            let timestamp = if kind == 101 { 8 } else { (self.1.0 / 125) as u32 };
            let head = [&[0x80, kind][..], &number.to_be_bytes(), &timestamp.to_be_bytes(), b"ssrc"].concat();
            self.0.receive(self.1, from, &[&head, payload].concat());
        }
        self.sent().into_iter().map(|(to, _)| to).collect()
    }

    fn sent(&mut self) -> Vec<(String, Vec<u8>)> {
        let data = |packet| match packet {
            Packet::Data { flow, bytes } => (flow.dst.to_string(), bytes),
            other => panic!("{other:?}"),
        };
        std::iter::from_fn(|| self.0.poll()).map(data).collect()
    }

    fn told(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.0.poll_report()).map(|report| report.event.to_string()).collect()
    }
}

#[test]
fn loss_is_counted_across_the_wrap_and_a_key_is_told_once() {
    let (mut bench, from) = (Bench::calling(&sdp(UE, 4000, "")), flow(UE, 4000, 7000));
    assert_eq!(bench.speak(from, 0, [65534, 65535, 1, 0, 4], b"voice"), ["192.0.2.1:4000"; 5]);
    bench.speak(from, 101, [5, 6, 7], &[11, 0x8a, 3, 32]);
    bench.exchange("BYE", "", 200, "");
    let counted = "RTP: 8 packets in 0.2 s, 2 lost, jitter 0 ms, 8 echoed";
    assert_eq!(bench.told(), ["RTP: the UE sends PCMU/8000, echoed", "DTMF: # for 100 ms", counted]);
    assert_eq!(bench.speak(from, 0, [8], b"voice"), ["192.0.2.1:4001"], "only the RTCP BYE follows");
    assert_eq!(bench.0.wake_at(), None);
}

#[test]
fn nothing_goes_to_another_host_whatever_the_sdp_names() {
    let mut bench = Bench::calling(&sdp("198.51.100.7", 4000, "a=rtcp:53 IN IP4 198.51.100.7\r\n"));
    bench.0.tick(bench.0.wake_at().unwrap());
    assert!(bench.speak(flow("198.51.100.7", 4000, 7000), 0, [1], b"voice").is_empty());
    assert_eq!(bench.speak(flow(UE, 61000, 7000), 0, [1], b"voice"), ["192.0.2.1:61000"]);
}

#[test]
fn a_hold_stops_the_echo_but_not_rtcp_and_a_refused_one_changes_nothing() {
    let (mut bench, from) = (Bench::calling(&sdp(UE, 4000, "")), flow(UE, 4000, 7000));
    bench.exchange("UPDATE", &sdp(UE, 4000, "a=inactive\r\n"), 488, "");
    assert_eq!(bench.speak(from, 0, [1], b"voice").len(), 1);
    bench.exchange("UPDATE", &sdp(UE, 4000, "a=inactive\r\n"), 200, &sdp(NET, 7000, "a=inactive\r\n"));
    assert!(bench.speak(from, 0, 2..32, b"voice").is_empty());
    bench.0.tick(bench.0.wake_at().unwrap());
    let [(to, report)] = &bench.sent()[..] else { panic!("no RTCP") };
    assert_eq!((to.as_str(), &report[..2], &report[28..32]), ("192.0.2.1:4001", &[0x81, 200][..], &b"ssrc"[..]));
    bench.ask("UPDATE", &sdp(UE, 4000, ""));
    bench.speak(from, 0, 32..40, b"ahead of the answer");
    bench.exchange("UPDATE", &sdp(UE, 4000, ""), 200, &sdp(NET, 7000, ""));
    let held = std::iter::from_fn(|| bench.0.poll_report()).last().unwrap().event;
    assert!(matches!(held, MediaEvent::Counted(Counts { received: 38, forbidden: 5, .. })), "{held:?}");
    assert_eq!(bench.speak(from, 0, [40], b"voice").len(), 1);
}

#[test]
fn no_rtcp_is_sent_where_its_bandwidth_is_zero() {
    let mut bench = Bench::calling(&sdp(UE, 4000, "b=RS:0\r\nb=RR:0\r\n"));
    bench.0.tick(bench.0.wake_at().unwrap());
    assert!(bench.sent().is_empty());
}
