//! The two file formats: whole, zipped, cut and damaged.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;

use super::*;
use crate::capture::frames::{Frames, Record};
use crate::capture::input::Input;

type Frame = (Stamp, u16, Vec<u8>);

fn read(file: &[u8]) -> (Vec<Frame>, Vec<String>) {
    let Ok(mut reader) = Frames::new(Input::new(Cursor::new(file.to_vec()))) else { panic!("not a capture") };
    let (mut frames, mut damage) = (Vec::new(), Vec::new());
    while let Some(record) = reader.read() {
        match record {
            Record::Frame { stamp, link_type, bytes } => frames.push((stamp, link_type, bytes.to_vec())),
            Record::Damage(text) => damage.push(text),
            Record::Other => {}
        }
    }
    (frames, damage)
}

fn first_bytes(frames: &[Frame]) -> Vec<u8> {
    frames.iter().map(|(_, _, bytes)| bytes[0]).collect()
}

fn block(kind: u32, words: &[u32], data: &[u8]) -> Vec<u8> {
    let length = 12 + 4 * words.len() + data.len().next_multiple_of(4);
    let mut block: Vec<u8> = [kind, length as u32].iter().chain(words).flat_map(|word| word.to_le_bytes()).collect();
    block.extend(data);
    block.resize(length - 4, 0);
    block.extend((length as u32).to_le_bytes());
    block
}

fn section() -> Vec<u8> {
    block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[])
}

fn packet(interface: u32, ticks: u32, data: &[u8]) -> Vec<u8> {
    block(6, &[interface, 0, ticks, data.len() as u32, data.len() as u32], data)
}

/// Four frames of 40 bytes in each format, and where the second record starts.
fn samples() -> [(Vec<u8>, usize); 2] {
    let frames: Vec<_> = (1..=4).map(|byte| vec![byte; 40]).collect();
    let blocks = [section(), block(1, &[101, 0], &[])].into_iter().chain(frames.iter().map(|data| packet(0, 0, data)));
    [(pcap(RAW_IP, &frames), 80), (blocks.flatten().collect(), 120)]
}

#[test]
fn each_interface_has_its_own_link_type_and_clock() {
    // The name is not UTF-8, which must not matter.
    let nanoseconds = block(1, &[113, 0, 0x0001_0002, 0xff, 0x0001_0009, 9], &[]);
    let first = [section(), block(1, &[1, 0], &[]), nanoseconds, packet(0, 5, b"a"), packet(1, 5, b"bb")].concat();
    let second = [section(), block(1, &[276, 0], &[]), block(3, &[3], b"ccc")].concat();
    let at = |frame, nanoseconds| Stamp { frame, time: Duration::from_nanos(nanoseconds) };
    let expected =
        vec![(at(1, 5000), 1, b"a".to_vec()), (at(2, 5), 113, b"bb".to_vec()), (at(3, 5), 276, b"ccc".to_vec())];
    assert_eq!(read(&[first, second].concat()), (expected, vec![]));
}

#[test]
fn a_cut_file_gives_its_whole_frames_and_says_where_it_stopped() {
    for (file, second) in samples() {
        for length in [second + 1, second + 20, second + 55] {
            let (frames, damage) = read(&file[..length]);
            assert_eq!(first_bytes(&frames), [1]);
            assert_eq!(
                damage,
                [format!("the file is cut short or damaged: reading stopped at byte {second}, after frame 1")]
            );
        }
    }
}

#[test]
fn reading_goes_on_after_damage() {
    for (mut file, second) in samples() {
        for filler in [0, 0xff] {
            file[second..second + 20].fill(filler);
            let (frames, damage) = read(&file);
            assert_eq!(first_bytes(&frames), [1, 3, 4]);
            assert!(
                damage[0].starts_with(&format!("the file is damaged at byte {second}, after frame 1;")),
                "{damage:?}"
            );
        }
    }
}

#[test]
fn a_zipped_file_reads_the_same_and_a_cut_one_says_so() {
    for (file, _) in samples() {
        let mut zipper = GzEncoder::new(Vec::new(), flate2::Compression::none());
        zipper.write_all(&file).unwrap();
        let zipped = zipper.finish().unwrap();
        assert_eq!(read(&zipped), read(&file));
        let (frames, damage) = read(&zipped[..zipped.len() - 20]);
        assert_eq!(first_bytes(&frames), [1, 2, 3]);
        assert!(damage[0].ends_with("after frame 3"), "{damage:?}");
    }
}
