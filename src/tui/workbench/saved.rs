//! Crafted messages that are kept under a name, one TOML file each.

use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::base::order::Order as _;
use crate::base::source::Source;
use crate::base::{file, hex};
use crate::journal::Craft;

const FORMAT: u32 = 1;
const MAX_NAME: usize = 64;

/// The keys are those of a scenario's step.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: u32,
    bytecode: Option<String>,
    raw: Option<String>,
}

/// The folder that they are in, if the user has one.
pub(super) struct Shelf(pub Option<PathBuf>);

impl Default for Shelf {
    fn default() -> Self {
        Self(file::state_dir().map(|folder| folder.join("crafted")))
    }
}

impl Shelf {
    pub fn path(&self, name: &str) -> Result<PathBuf, String> {
        let allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c);
        if name.is_empty() || name.len() > MAX_NAME || name.starts_with('.') || !name.chars().all(allowed) {
            return Err(format!("a name has up to {MAX_NAME} letters, digits, `-`, `_` and `.`, with no `.` first"));
        }
        let folder = self.0.as_ref().ok_or("there is no home folder to save in; set XDG_STATE_HOME")?;
        Ok(folder.join(format!("{name}.toml")))
    }

    /// In order.
    pub fn names(&self) -> Vec<String> {
        let found = self.0.iter().flat_map(fs::read_dir).flatten().flatten();
        let name = |item: fs::DirEntry| Some(item.file_name().to_str()?.strip_suffix(".toml")?.to_owned());
        let mut names: Vec<String> = found.filter_map(name).filter(|name| self.path(name).is_ok()).collect();
        names.order();
        names
    }

    pub fn load(&self, name: &str) -> Result<Craft, String> {
        let source = Source::read(&self.path(name)?)?;
        match source.toml(FORMAT)? {
            File { bytecode: Some(assembly), raw: None, .. } => Ok(Craft::Bytecode(assembly)),
            File { bytecode: None, raw: Some(digits), .. } => {
                hex::parse(&digits).map(Craft::Raw).map_err(|cause| format!("{}: in `raw`, {cause}", source.name))
            }
            _ => Err(format!("{} must have either `bytecode` or `raw`", source.name)),
        }
    }

    pub fn save(&self, name: &str, craft: &Craft) -> Result<PathBuf, String> {
        let path = self.path(name)?;
        let (bytecode, raw) = match craft {
            Craft::Bytecode(assembly) => (Some(assembly.clone()), None),
            Craft::Raw(bytes) => (None, Some(::hex::encode(bytes))),
        };
        let text = toml::to_string(&File { format: FORMAT, bytecode, raw }).map_err(|error| error.to_string())?;
        if let Some(folder) = &self.0 {
            fs::create_dir_all(folder).map_err(|error| format!("cannot make {}: {error}", folder.display()))?;
        }
        file::write_whole(&path, text.as_bytes()).map(|()| path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_of_format_1_still_load() {
        let shelf = Shelf(Some(PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/formats/state-1/crafted")));
        assert_eq!(shelf.names(), ["by-zero", "short"]);
        assert_eq!(shelf.load("by-zero"), Ok(Craft::Bytecode("at (128)\nDIVIDE ($32, 0)\n".into())));
        assert_eq!(shelf.load("short"), Ok(Craft::Raw(vec![0xf8, 0x00])));
    }
}
