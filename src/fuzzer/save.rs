//! A disagreement as a scenario, with its bytecode as assembly.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::disagreement::Disagreement;
use super::frame;
use super::layout::{Image, Part, Placed};
use super::oracle::{Expected, Probe, Role};
use super::program::{Arg, Label, Line, Value};
use super::target::{FROM, PADDING, TAG_START, Target};
use super::topic::Topic;
use super::trial::{Symptom, Trial};
use crate::sigcomp::asm::{self, encode};
use crate::sigcomp::udvm::{Instruction, Kind};
use crate::sigcomp::{Carrier, Params, Reason, Replay, StateItem};

/// Data bytes on one line.
const ROW: usize = 12;

/// The bytecode brings its own From. The rest leaves room for longer addresses than those of the phone that was searched.
fn headers(target: &Target) -> String {
    let plain = if target.asks_compression { "" } else { r#" | replace(";comp=sigcomp", "")"# };
    format!("headers = {{ From = false, Accept = false, Via = '{{{{ pcscf.via{plain} }}}}' }}")
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// `trials` went in this order, and the last message of the last one shows the disagreement.
pub fn scenario(found: &Disagreement, trials: &[&Trial]) -> String {
    let probes: Vec<&Probe> = trials.iter().flat_map(|trial| &trial.plan.probes).collect();
    let target = &trials[trials.len() - 1].target;
    let mut text = format!(
        "format = 1\ntitle = {}\ndescription = {}\ninclude = \"register\"\n\n[set]\nsigcomp.program = \"uncompressed\"\n",
        quoted(&format!("Found by fuzzing: {}", found.title)),
        quoted(&found.detail),
    );
    let transport = if target.carrier == Carrier::Stream { "tcp" } else { "udp" };
    if target.carrier == Carrier::Stream {
        text += "transport = \"tcp\"\n";
    }
    let mut head = "\n[[step]]\n".to_owned();
    if target.sizes_known && probes.iter().any(|probe| needs_parameters(probe, target)) {
        let Params { dms, sms, cpb, version } = target.params;
        _ = writeln!(text, "ue.dms = {dms}\nue.sms = {sms}\nue.cpb = {cpb}\nue.nack = {}", version >= 2);
        text += "\n# A phone may announce its parameters only now.\n[[step]]\nsend = \"OPTIONS\"\ncompress = \"uncompressed\"\n";
        text += "\n[[step]]\nexpect = \"response\"\n";
        text += "\n# What the messages must give depends on the phone's parameters.\n[[step]]\n";
        _ = writeln!(
            text,
            "when = \"phone.dms == {dms} and phone.sms == {sms} and phone.cpb == {cpb} and phone.version == {version}\""
        );
        head = "\n[[step.step]]\n".into();
    }
    let headers = headers(target);
    let stops = found.cause.symptom == Symptom::Stops;
    let (title, clause) = (&found.title, found.cause.topic.clause());
    let requirement = match probes[probes.len() - 1].reason() {
        _ if stops => format!("The UE still answers after {title}"),
        Some(reason) => format!("A test of {title} fails with {reason} ({clause})"),
        None => format!("A test of {title} gives the right result ({clause})"),
    };
    let rule = format!("rule = {}\ntext = {}\n", quoted(&found.rule()), quoted(&requirement));
    for (index, probe) in probes.iter().enumerate() {
        text += &head;
        match probe.role {
            Role::Clears => text += "note = \"fills state memory, so that no other state is left\"\n",
            Role::Saves(_) => text += "note = \"saves the bytecode for the next message\"\n",
            Role::Runs(_) => {}
        }
        _ = write!(
            text,
            "send = \"OPTIONS\"\ntransport = \"{transport}\"\n{headers}\n{}{head}",
            message(probe, target)
        );
        match &probe.expected {
            Expected::Answer(tag) if tag == TAG_START && index + 1 < probes.len() => text += "expect = \"response\"\n",
            Expected::Answer(tag) => {
                _ = writeln!(text, "expect = \"response\"\nassert = [{{ header = \"From;tag\", equals = \"{tag}\" }}]");
            }
            Expected::Failure(_, failure) => {
                _ = writeln!(text, "expect = [\"silence\", \"nack\"]\nnote = \"{}\"", failure.reason);
            }
        }
        text += "timeout = 3\n";
        if index + 1 == probes.len() && !stops {
            text += &rule;
        }
    }
    if stops {
        _ = write!(
            text,
            "{head}send = \"OPTIONS\"\ncompress = \"uncompressed\"\n{head}expect = \"response\"\ntimeout = 8\n{rule}"
        );
    }
    text
}

/// Whether a phone with other parameters could rightly do something else.
fn needs_parameters(probe: &Probe, target: &Target) -> bool {
    let is_sized = |topic| {
        matches!(
            topic,
            Topic::Cycles
                | Topic::UsefulValues
                | Topic::MemoryEnd
                | Topic::Saving
                | Topic::Failure(Reason::Segfault | Reason::BytecodesTooLarge | Reason::CyclesExhausted)
        )
    };
    let states = vec![StateItem::sip_dictionary().clone()];
    let least =
        Replay { message: probe.wire.bytes[..].into(), params: Params::default(), carrier: target.carrier, states };
    probe.events.iter().any(|event| is_sized(event.topic))
        || least.run().failure().map(|it| it.reason) != probe.reason()
}

/// The key of a step that gives the message. The step's own request takes the place of the one that was sent, and is
/// padded to its length.
fn message(probe: &Probe, target: &Target) -> String {
    let room = target.request.bytes().len() + 2 - FROM.concat().len();
    let count = format!("({room} - message.hex | length // 2)");
    let listing = listing(&probe.image);
    if !probe.is_plain_upload() {
        let (bytes, request) = (&probe.wire.bytes, &probe.wire.request);
        let mut text = String::new();
        if probe.program.saved.is_none() {
            text += "# Before its header was damaged, the message had this bytecode:\n";
            listing.lines().for_each(|line| _ = writeln!(text, "#   {line}"));
        }
        _ = write!(text, "raw = '''\n{}\n", hex::encode(&bytes[..request.start.min(bytes.len())]));
        if let Some(rest) = bytes.get(request.end..) {
            let ([before, after], padding) = (FROM.map(hex::encode), hex::encode([PADDING]));
            _ = writeln!(
                text,
                "{{{{ message.hex[:-4] }}}} {before} {{{{ \"{padding}\" * {count} }}}} {after} {}",
                hex::encode(rest)
            );
        }
        return text + "'''\n";
    }
    let is_own = matches!(probe.role, Role::Runs(_) | Role::Clears);
    let mut text = "bytecode = '''\nmessage\n".to_owned();
    data(&mut text, "returned_feedback", if is_own { &probe.program.returned_feedback } else { &[] });
    text += &listing;
    text += "\n; The request up to its From tag, which the bytecode ends.\ninput ({{ message.hex[:-4] | bytes }})\n";
    _ = writeln!(text, "input (\"{}{{{{ \"{}\" * {count} }}}}{}\")", FROM[0], char::from(PADDING), FROM[1]);
    data(&mut text, "input", if is_own { &probe.image.input } else { &[] });
    text + "'''\n"
}

fn name(part: Part, label: Label) -> String {
    match part {
        Part::Frame => frame::LABELS[usize::from(label.0)].into(),
        Part::Check(index) => {
            format!("{}{}", char::from(b'a' + label.0 % 26), index + 1 + 100 * usize::from(label.0 / 26))
        }
    }
}

fn defined(placed: &Placed) -> Option<Label> {
    if let Line::Label(label) | Line::Data(label, _) = placed.line { Some(label) } else { None }
}

/// The names that the debugger shows.
pub fn labels(image: &Image) -> BTreeMap<String, u16> {
    asm::assemble(&listing(image)).map(|program| program.labels).unwrap_or_default()
}

/// Assembly that gives the image's bytes.
pub fn listing(image: &Image) -> String {
    let symbolic = render(image, true);
    // The assembler may settle on another layout of the same labels. Then the operands are numbers.
    if asm::assemble(&symbolic).is_ok_and(|program| program.code == image.code) {
        symbolic
    } else {
        render(image, false)
    }
}

fn render(image: &Image, symbolic: bool) -> String {
    let mut used = BTreeSet::new();
    for placed in &image.lines {
        let Line::Op(op) = &placed.line else { continue };
        for arg in &op.args {
            let labels = match arg.value {
                Value::At(label, _) | Value::Negated(label) => vec![label],
                Value::Distance(from, to) => vec![from, to],
                _ => Vec::new(),
            };
            used.extend(labels.into_iter().map(|label| name(placed.part, label)));
        }
    }
    let (mut text, mut part) = (format!("at ({})\n", image.origin), Part::Frame);
    for placed in &image.lines {
        // Blank lines set the checks apart from the frame.
        if !matches!(placed.line, Line::Data(..) | Line::Label(_)) && std::mem::replace(&mut part, placed.part) != part
        {
            text += if part == Part::Frame { "\n" } else { "\n; What is tested:\n" };
        }
        if let Some(label) = defined(placed).map(|label| name(placed.part, label)).filter(|label| used.contains(label))
        {
            _ = writeln!(text, ":{label}");
        }
        let bytes = image.bytes_of(placed);
        match (&placed.line, Instruction::decode(placed.address, bytes.iter().copied())) {
            (Line::Op(op), Ok(instruction)) if instruction.operands.len() == op.args.len() => {
                let args = if symbolic { &op.args[..] } else { &[] };
                write_instruction(&mut text, &instruction, args, placed.part, bytes);
            }
            _ => data(&mut text, "    byte", bytes),
        }
    }
    text
}

fn write_instruction(text: &mut String, instruction: &Instruction, args: &[Arg], part: Part, bytes: &[u8]) {
    let operands = instruction.operands.iter().enumerate().map(|(index, operand)| {
        let value = match args.get(index).map(|arg| arg.value) {
            Some(Value::At(label, 0)) => name(part, label),
            Some(Value::At(label, offset @ ..0x8000)) => format!("({} + {offset})", name(part, label)),
            Some(Value::At(label, offset)) => format!("({} - {})", name(part, label), offset.wrapping_neg()),
            Some(Value::Distance(from, to)) => format!("({} - {})", name(part, to), name(part, from)),
            Some(Value::Negated(label)) => format!("(0 - {})", name(part, label)),
            _ if operand.kind == Kind::Address && !operand.indirect => {
                instruction.address.wrapping_add(operand.value).to_string()
            }
            _ => operand.value.to_string(),
        };
        if operand.indirect { format!("${value}") } else { value }
    });
    let operands = operands.collect::<Vec<_>>().join(", ");
    let written = if operands.is_empty() {
        instruction.opcode.to_string()
    } else {
        format!("{} ({operands})", instruction.opcode)
    };
    let is_shortest =
        instruction.operands.iter().all(|it| encode(it.kind, it.indirect, it.value, 1).len() == usize::from(it.width));
    if is_shortest {
        _ = writeln!(text, "    {written}");
    } else {
        _ = writeln!(text, "    ; {written}, with an operand in a longer form:");
        data(text, "    byte", bytes);
    }
}

fn data(text: &mut String, directive: &str, bytes: &[u8]) {
    if bytes.len() > 3 && bytes.iter().all(|&byte| byte.is_ascii_alphanumeric() || b"\r\n".contains(&byte)) {
        _ = writeln!(text, "{directive} (\"{}\")", bytes.escape_ascii());
        return;
    }
    // Bytes that are only there to take up room would fill pages.
    if directive.ends_with("byte") && bytes.len() > 2 * ROW && bytes.iter().all(|&byte| byte == 0) {
        _ = writeln!(text, "    pad ({})\n{directive} (0)", bytes.len() - 1);
        return;
    }
    for row in bytes.chunks(ROW) {
        let values: Vec<String> = row.iter().map(|byte| format!("0x{byte:02x}")).collect();
        _ = writeln!(text, "{directive} ({})", values.join(", "));
    }
}
