//! pcap and pcapng, in and out.

mod fragments;
mod frames;
mod input;
mod link;
mod null_esp;
mod packets;
mod synthesis;
mod tcp;
#[cfg(test)]
mod tests;
