//! What ten times the size costs, in the shapes of scenario and capture that invite a quadratic. It needs GNU `time`.

mod cost;

use cost::Work;
use sigladder::internals::decode;

const PROGRAM: &str = env!("CARGO_BIN_EXE_sigladder");
const REGISTERED: &str = "format = 1\ninclude = '34229-c.2'\n";
const ASKING: &str = "[[step]]\nsend = 'OPTIONS'\n[[step]]\nexpect = '200'\n";
const REAUTHENTICATION: &str = "step = [{ ue = 'reregister' }, { expect = 'REGISTER' }, { send = 'A.1.2' }, \
    { expect = 'REGISTER' }, { send = 'A.1.3' }]";
const REQUEST: &str = "OPTIONS sip:a.example SIP/2.0\r\nVia: SIP/2.0/UDP b.example;branch=z9hG4bK1\r\n\
    Max-Forwards: 70\r\nFrom: <sip:b.example>;tag=1\r\nTo: <sip:a.example>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n";

fn main() {
    if !cost::is_wanted() {
        return;
    }
    cost::print_heading("scaling", "size");
    let written_out = |steps: usize| format!("{REGISTERED}{}", ASKING.repeat(steps / 2)).into();
    let reauthenticated = |times| format!("{REGISTERED}[[step]]\nrepeat = {times}\n{REAUTHENTICATION}").into();
    tenfold("steps", "run", &["run"], 1800, "toml", written_out);
    tenfold("reauth", "run, UDP", &["run"], 100, "toml", reauthenticated);
    tenfold("reauth", "run, TCP", &["run", "--set=transport=tcp"], 100, "toml", reauthenticated);

    // The same bytes from each phone save the same state. A report keeps the whole history of that state.
    let exchange = |number: u8| {
        let request = REQUEST.replace('1', &number.to_string());
        let response = request.replace("OPTIONS sip:a.example SIP/2.0", "SIP/2.0 200 OK");
        [(true, request.into()), (false, response.into())]
    };
    let call = decode::compressed(&[1, 2].map(exchange).concat());
    let phones = |count: usize| decode::pcap(std::iter::repeat(&call), count * call.len());
    tenfold("phones", "decode --jsonl", &["decode", "--jsonl"], 2000, "pcap", phones);
    tenfold("phones", "decode --text", &["decode", "--text=-"], 2000, "pcap", phones);
}

fn tenfold(name: &str, who: &str, args: &[&str], size: usize, extension: &str, make: impl Fn(usize) -> Vec<u8>) {
    let command = &[&[PROGRAM], args].concat();
    let work =
        |size| Work { who, command, size, file: cost::write_file(&format!("{name}-{size}.{extension}"), make(size)) };
    cost::compare(name, &[size, 10 * size].map(work));
}
