//! Embeds every file under `scenarios/`, so that a new procedure needs no Rust.

use std::path::Path;
use std::{env, fs, io};

/// Adds a row for each TOML file in `scenarios/{folder}` and below it.
fn embed(folder: &str, rows: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(format!("scenarios/{folder}"))? {
        let entry = entry?;
        let name = format!("{folder}{}", entry.file_name().to_string_lossy());
        if entry.file_type()?.is_dir() {
            embed(&format!("{name}/"), rows)?;
        } else if let Some(name) = name.strip_suffix(".toml") {
            let path = format!("/scenarios/{name}.toml");
            rows.push(format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?})))"));
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=scenarios");
    let mut rows = Vec::new();
    embed("", &mut rows)?;
    rows.sort();
    let folder = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    fs::write(Path::new(&folder).join("shipped.rs"), format!("&[{}]", rows.join(", ")))
}
