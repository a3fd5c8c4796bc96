//! The sockets on loopback, against the standard library's.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream, UdpSocket};
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::*;

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

fn loopback() -> Sockets {
    Sockets::bind(address("127.0.0.1:0")).unwrap()
}

async fn next(sockets: &mut Sockets) -> Packet {
    timeout(Duration::from_secs(30), sockets.recv()).await.expect("nothing arrived")
}

fn data(flow: Flow, bytes: &[u8]) -> Packet {
    Packet::Data { flow, bytes: bytes.to_vec() }
}

fn tcp(src: SocketAddr, dst: SocketAddr) -> Flow {
    Flow { transport: Transport::Tcp, src, dst }
}

async fn answers_from_the_address_that_was_called(listen: &str, called: &str) {
    let mut sockets = Sockets::bind(address(listen)).unwrap();
    let dst = SocketAddr::new(called.parse().unwrap(), sockets.local_addr().port());
    let phone = UdpSocket::bind(source_for(dst, 0).unwrap()).unwrap();
    phone.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    phone.send_to(&[7; 5000], dst).unwrap();
    let flow = Flow { transport: Transport::Udp, src: phone.local_addr().unwrap(), dst };
    assert_eq!(next(&mut sockets).await, data(flow, &[7; 5000]));
    sockets.apply(Output::Send(data(flow.reversed(), b"pong"))).unwrap();
    assert_eq!(phone.recv_from(&mut [0; 9]).unwrap(), (4, dst));

    let mut stream = TcpStream::connect(dst).unwrap();
    stream.write_all(b"ping").unwrap();
    assert_eq!(next(&mut sockets).await, data(tcp(stream.local_addr().unwrap(), dst), b"ping"));
}

#[tokio::test]
async fn a_wildcard_gives_flows_their_real_address() {
    let called = if cfg!(target_os = "linux") { "127.0.0.9" } else { "127.0.0.1" };
    answers_from_the_address_that_was_called("0.0.0.0:0", called).await;
}

#[tokio::test]
#[ignore = "needs IPv6 on loopback"]
async fn an_ipv6_wildcard_takes_both_families() {
    answers_from_the_address_that_was_called("[::]:0", "::1").await;
    answers_from_the_address_that_was_called("[::]:0", "127.0.0.9").await;
}

#[tokio::test]
async fn a_port_in_use_gets_one_sentence() {
    let (ours, theirs) = (loopback(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    for taken in [ours.local_addr(), theirs.local_addr().unwrap()] {
        let port = taken.port();
        let said =
            format!("cannot listen on {taken}: another program is using port {port}; stop it or choose another port");
        assert_eq!(Sockets::bind(taken).err(), Some(said));
    }
}

#[tokio::test]
async fn a_connection_leaves_from_the_listening_port_and_its_end_is_told() {
    let (mut net, mut phone) = (loopback(), loopback());
    let flow = tcp(net.local_addr(), phone.local_addr());
    net.apply(Output::Send(data(flow, b"NOTIFY"))).unwrap();
    assert_eq!(next(&mut phone).await, data(flow, b"NOTIFY"));
    phone.apply(Output::Send(data(flow.reversed(), b"200"))).unwrap();
    phone.apply(Output::Send(Packet::Closed { flow: flow.reversed() })).unwrap();
    assert_eq!(next(&mut net).await, data(flow.reversed(), b"200"));
    assert_eq!(next(&mut net).await, Packet::Closed { flow: flow.reversed() });

    drop(phone);
    net.apply(Output::Send(data(flow, b"nobody listens"))).unwrap();
    assert_eq!(next(&mut net).await, Packet::Closed { flow: flow.reversed() });
}

#[tokio::test]
async fn a_peer_that_has_stopped_sending_still_gets_the_last_answer() {
    let mut sockets = loopback();
    let mut stream = TcpStream::connect(sockets.local_addr()).unwrap();
    stream.write_all(b"ping").unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let Packet::Data { flow, .. } = next(&mut sockets).await else { panic!("no data") };
    sockets.apply(Output::Send(data(flow.reversed(), b"pong"))).unwrap();
    let refused = sockets.apply(Output::Send(data(flow.reversed(), &vec![0; streams::MAX_UNSENT])));
    assert!(refused.unwrap_err().ends_with("the peer has stopped reading"));
    sockets.finish().await;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    assert_eq!(answer, "pong");
}

#[tokio::test]
async fn idle_connections_make_room_and_an_answered_one_stays() {
    let mut sockets = loopback();
    sockets.streams.limit = 8;
    let dst = sockets.local_addr();
    let connect = || TcpStream::connect(dst).unwrap();
    let mut phone = connect();
    phone.write_all(b"one").unwrap();
    let flow = tcp(phone.local_addr().unwrap(), dst);
    assert_eq!(next(&mut sockets).await, data(flow, b"one"));
    sockets.apply(Output::Send(data(flow.reversed(), b"401"))).unwrap();

    let _idle: Vec<_> = (0..30).map(|_| connect()).collect();
    let mut late = connect();
    late.write_all(b"late").unwrap();
    assert_eq!(next(&mut sockets).await, data(tcp(late.local_addr().unwrap(), dst), b"late"));
    phone.write_all(b"two").unwrap();
    assert_eq!(next(&mut sockets).await, data(flow, b"two"));
    assert_eq!(sockets.dropped(), Dropped { datagrams: 0, connections: 24 });
}

#[tokio::test]
async fn an_idle_socket_is_not_polled() {
    let (mut sockets, mut polls) = (loopback(), 0);
    let mut receiving = Box::pin(sockets.recv());
    let counted = poll_fn(|cx| {
        polls += 1;
        receiving.as_mut().poll(cx)
    });
    assert!(timeout(Duration::from_millis(50), counted).await.is_err());
    assert!(polls < 6, "{polls} polls");
}

/// Ten simulated seconds at 10,000 datagrams a second, with one from the phone each second.
/// Gives how many of the phone's came through within 50 ms.
fn through_a_flood(favoured: bool, flood: &[u8], ports: u16, phone_sends: &[u8]) -> usize {
    let datagram = |port, bytes| {
        let src = SocketAddr::from(([127, 0, 0, 1], port));
        data(Flow { transport: Transport::Udp, src, dst: address("127.0.0.1:5060") }, bytes)
    };
    let (mut queue, start, phone) = (FairQueue::new(5060), Instant::now(), datagram(1, phone_sends));
    queue.favoured = favoured.then(|| address("127.0.0.1:1"));
    let (mut passed, mut prompt) = (0, 0);
    for tick in 0..100_000u32 {
        queue.push(datagram(2000 + (tick % u32::from(ports)) as u16, flood));
        if tick % 10_000 == 5000 {
            queue.push(phone.clone());
        }
        while let Ok(packet) = queue.pop(start + Duration::from_micros(100) * tick) {
            passed += 1;
            prompt += usize::from(packet == phone && (5000..5500).contains(&(tick % 10_000)));
        }
    }
    assert!(passed <= u64::from(fair::BURST + 10 * fair::RATE) + 11, "{passed} passed");
    assert!((100_010 - fair::ROOM as u64..=100_010).contains(&(passed + queue.dropped)));
    prompt
}

#[tokio::test]
async fn a_flood_crowds_out_only_itself() {
    let register = b"REGISTER sip:under.test.com SIP/2.0";
    assert_eq!(through_a_flood(false, register, 1, register), 10);
    assert_eq!(through_a_flood(false, b"OPTIONS sip:", 20_000, register), 10);
    assert_eq!(through_a_flood(true, register, 20_000, b"SIP/2.0 200 OK"), 10);
}

#[tokio::test]
#[ignore = "needs root"]
async fn raw_esp_reaches_a_peer_on_the_same_address_and_not_its_sender() {
    let ip: IpAddr = "127.50.0.1".parse().unwrap();
    let (mut net, mut phone) = (loopback(), loopback());
    let esp = |bytes: &[u8]| Packet::Esp { src: ip, dst: ip, bytes: bytes.to_vec() };
    phone.apply(Output::ListenEsp(ip)).unwrap();
    net.apply(Output::Send(esp(&[1; 3000]))).unwrap();
    assert_eq!(next(&mut phone).await, esp(&[1; 3000]));
    phone.apply(Output::Send(esp(&[2; 40]))).unwrap();
    assert_eq!(next(&mut net).await, esp(&[2; 40]));
}

#[tokio::test]
async fn in_a_search_the_phone_alone_is_read_without_limit() {
    let (mut queue, now) = (FairQueue::new(5060), Instant::now());
    (queue.favoured, queue.hurries_favoured) = (Some(address("127.0.0.1:1")), true);
    let mut all_pass = |src| {
        let flow = Flow { transport: Transport::Udp, src: address(src), dst: address("127.0.0.1:5060") };
        (0..2 * fair::BURST).all(|_| {
            queue.push(data(flow, b"SIP/2.0 200 OK"));
            queue.pop(now).is_ok()
        })
    };
    assert!(all_pass("127.0.0.1:1") && !all_pass("127.0.0.1:2"));
}
